import { type Identities, ownerKey } from '../authc/identity';
import type { NamedRealm, RealmRegistry } from '../authc/realm-registry';
import { isRecord } from '../errors/option-checks';
import type { OutageReporter } from '../errors/outage-reporter';
import type { AuthorizationInfo } from '../realm/realm';
import type { GuardedStore } from '../store/guarded.store';
import { type CacheCodec, type CacheSettings, StampedCache } from '../store/stamped-cache';
import { Topic } from '../store/topics';
import type { Awaitable, Principal } from '../support/types';
import type { GrantLoader, LoadedGrants } from './grant-loader';
import { Grants } from './grants';

/** Stamps that were read ahead, together with the session. */
export interface ReadStamps {
  topics: readonly string[];
  stamps: readonly string[];
}

interface GrantSource {
  source: NamedRealm;
  principal: Principal;
  key: string;
}

/** Gives a subject its grants, from the cache while the store's stamps say that they are current. */
export class Authorizer {
  readonly noGrants: Grants;
  private readonly cache?: StampedCache<LoadedGrants>;
  private readonly loading = new Map<string, Promise<LoadedGrants>>();

  constructor(
    private readonly realms: RealmRegistry,
    private readonly loader: GrantLoader,
    private readonly store: GuardedStore,
    cacheSettings: CacheSettings | undefined,
    outages: OutageReporter,
  ) {
    this.cache = cacheSettings && new StampedCache('authz', cacheSettings, codecFor(loader), outages);
    this.noGrants = this.fixedGrants('', {});
  }

  /** The topics whose stamps `grantsOf` needs. */
  topicsOf(identities: Identities): string[] {
    return this.cache ? [Topic.everyone, ...new Set(identities.map(({ principal }) => ownerKey(principal)))] : [];
  }

  async grantsOf(identities: Identities, topics = this.topicsOf(identities), ahead?: ReadStamps): Promise<Grants> {
    const { cache } = this;
    const sources = this.sourcesOf(identities);
    if (!cache) {
      return new Grants(await Promise.all(sources.map(({ source, principal }) => this.loader.load(source, principal))));
    }
    const isAhead =
      ahead?.topics.length === topics.length && ahead.topics.every((topic, index) => topic === topics[index]);
    const stamp = (isAhead ? ahead : await this.store.read(null, topics)).stamps.join();
    const found = sources.map((source) => this.find(cache, source, stamp));
    const isWarm = found.every((grants): grants is LoadedGrants => !(grants instanceof Promise));
    return new Grants(isWarm ? found : await Promise.all(found.map(async (grants) => grants)));
  }

  /** Grants that come from no realm. */
  fixedGrants(origin: string, info: AuthorizationInfo): Grants {
    return new Grants([this.loader.compileFixed(origin, info)]);
  }

  /** Ends every cached account and grant of one user, or of all, on every instance. */
  async invalidate(principal?: Principal): Promise<void> {
    if (principal === undefined) return this.store.invalidate(Topic.everyone);
    const topic = ownerKey(principal);
    // In this order: the authentication cache relies on it.
    await this.store.invalidate(Topic.anyone);
    await this.store.invalidate(topic);
  }

  sweep(): void {
    this.cache?.sweep();
  }

  private sourcesOf(identities: Identities): GrantSource[] {
    const sources: GrantSource[] = [];
    for (const source of this.realms.all) {
      const identity =
        identities.find(({ realm }) => realm === source.name) ??
        (source.realm.authorizesOtherRealms === true ? identities[0] : undefined);
      if (!identity) continue;
      sources.push({ source, principal: identity.principal, key: JSON.stringify([source.name, identity.principal]) });
    }
    return sources;
  }

  /** A load that began before an invalidation carries the old stamp, so its result is never used after it. */
  private find(
    cache: StampedCache<LoadedGrants>,
    { source, principal, key }: GrantSource,
    stamp: string,
  ): Awaitable<LoadedGrants> {
    const local = cache.getLocal(key);
    if (local?.stamp === stamp) return local.value;

    const flight = `${stamp}\n${key}`;
    const load = async (): Promise<LoadedGrants> => {
      const shared = await cache.getShared(key, (entry) => entry.stamp === stamp);
      if (shared) return shared;
      const grants = await this.loader.load(source, principal);
      await cache.set(key, stamp, grants);
      return grants;
    };
    const loading = this.loading.get(flight) ?? load().finally(() => this.loading.delete(flight));
    this.loading.set(flight, loading);
    return loading;
  }
}

function codecFor(loader: GrantLoader): CacheCodec<LoadedGrants> {
  return {
    // Permission objects are code, so they cannot leave the process.
    encode: ({ realm, roles, granted }) =>
      granted.every((grant) => typeof grant === 'string')
        ? { realm, roles: [...roles], permissions: granted }
        : undefined,
    decode(data) {
      if (!isRecord(data) || !Array.isArray(data.roles) || !Array.isArray(data.permissions)) {
        throw new Error('An entry holds no grants.');
      }
      return loader.compile(String(data.realm), { roles: data.roles, permissions: data.permissions });
    },
    weigh: ({ roles, granted }) => roles.size + granted.length,
  };
}
