import type { Identities } from '../authc/identity';
import { cachedGrantsKey, ownerKey } from '../authc/keys';
import type { NamedRealm, RealmRegistry } from '../authc/realm-registry';
import { isRecord } from '../errors/option-checks';
import type { OutageReporter } from '../errors/outage-reporter';
import type { AuthorizationInfo } from '../realm/realm';
import type { GuardedStore } from '../store/guarded.store';
import { type CacheCodec, type CacheSettings, StampedCache } from '../store/stamped-cache';
import { Topic } from '../store/topics';
import type { Principal } from '../support/types';
import type { GrantLoader, LoadedGrants } from './grant-loader';
import { Grants } from './grants';

/** Where a subject's grants come from, and the topics whose stamps say whether cached ones are current. */
export interface GrantPlan {
  readonly sources: readonly GrantSource[];
  readonly topics: readonly string[];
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
    this.noGrants = new Grants([loader.compile('', {})]);
  }

  planFor(identities: Identities): GrantPlan {
    const topics = this.cache
      ? [Topic.everyone, ...new Set(identities.map(({ principal }) => ownerKey(principal)))]
      : [];
    return { sources: this.sourcesOf(identities), topics };
  }

  /** The grants, if all of them are cached in this process under these stamps. */
  cachedGrants({ sources }: GrantPlan, stamps: readonly string[]): Grants | undefined {
    const stamp = stamps.join();
    const found: LoadedGrants[] = [];
    for (const { key } of sources) {
      const entry = this.cache?.getLocal(key);
      if (entry?.stamp !== stamp) return undefined;
      found.push(entry.value);
    }
    return new Grants(found);
  }

  /** @param stamps those of the plan's topics, if this request has read them already */
  async grantsOf(identities: Identities, stamps?: readonly string[]): Promise<Grants> {
    const { cache } = this;
    const { sources, topics } = this.planFor(identities);
    if (!cache) {
      return new Grants(await Promise.all(sources.map(({ source, principal }) => this.loader.load(source, principal))));
    }
    const stamp = (stamps ?? (await this.store.read(null, topics)).stamps).join();
    return new Grants(await Promise.all(sources.map((source) => this.find(cache, source, stamp))));
  }

  /** Grants that come from no realm. */
  fixedGrants(origin: string, info: AuthorizationInfo): Grants {
    return new Grants([this.loader.compileFixed(origin, info)], true);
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
      sources.push({ source, principal: identity.principal, key: cachedGrantsKey(source.name, identity.principal) });
    }
    return sources;
  }

  /** A load that began before an invalidation carries the old stamp, so its result is never used after it. */
  private async find(
    cache: StampedCache<LoadedGrants>,
    { source, principal, key }: GrantSource,
    stamp: string,
  ): Promise<LoadedGrants> {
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
