import { LRUCache } from 'lru-cache';
import { principalId } from '../authc/identity';
import { cachedGrantsKey, cacheSlot, stampIn } from '../authc/keys';
import type { NamedRealm } from '../authc/realm-registry';
import { homeOf, type Place } from '../authc/tenancy';
import { isRecord } from '../errors/option-checks';
import type { OutageReporter } from '../errors/outage-reporter';
import { snapshotOf } from '../permission/rules/snapshot';
import { type CacheCodec, type CacheEntry, type CacheSettings, StampedCache } from '../store/stamped-cache';
import type { Principal } from '../support/types';
import type { GrantCompiler, WeighedGrants } from './grant-compiler';
import { type GrantLoader, grantsNothing, type ListedGrants } from './grant-loader';
import { isWithinLoad, LoadQueue } from './load-queue';
import { GrantSharing } from './sharing/grant-sharing';
import { SharingBuilder } from './sharing/sharing-builder';

/** One realm, the principal to ask it about, and the key of its answer. */
export interface GrantSource {
  source: NamedRealm;
  principal: Principal;
  place: Place;
  key: string;
}

export interface GrantCacheSettings extends CacheSettings {
  maxParallelLoads: number;
  realmTimeout: number;
}

// The shares of `maxBytes`. Users have what the one or two catalogues leave, and cached accounts have the rest.
const GRANTS_SHARE = 11 / 12;
const CATALOGUE_SHARE = 1 / 3;

/** Answers that grant nothing in a tenant are kept apart, so that made-up names push out no member. */
const STRANGERS_SHARE = 1 / 8;

type SharedGrants = ListedGrants & { realm: string };

const codec: CacheCodec<WeighedGrants, SharedGrants> = {
  decode(data) {
    if (!isRecord(data) || !Array.isArray(data.roles) || !Array.isArray(data.permissions)) {
      throw new Error('An entry holds no grants.');
    }
    const rules = data.rules as ListedGrants['rules'];
    return { realm: String(data.realm), roles: data.roles, permissions: data.permissions, rules };
  },
  weigh: ({ bytes }) => bytes,
};

/** Each user's compiled grants, for as long as the stamp that they were loaded under is current. */
export class GrantCache {
  private readonly cache: StampedCache<WeighedGrants, SharedGrants>;
  private strangers: LRUCache<string, CacheEntry<WeighedGrants>> | undefined;
  private readonly sharing: GrantSharing;
  private readonly queues = new Map<NamedRealm, LoadQueue>();
  private readonly loading = new Map<string, Promise<WeighedGrants>>();

  constructor(
    private readonly settings: GrantCacheSettings,
    private readonly loader: GrantLoader,
    private readonly compiler: GrantCompiler,
    outages: OutageReporter,
  ) {
    this.cache = new StampedCache('authz', settings, GRANTS_SHARE, codec, outages);
    this.sharing = new GrantSharing(settings.maxBytes * CATALOGUE_SHARE);
  }

  getLocal(key: string, stamp: string): WeighedGrants | undefined {
    const entry = this.cache.getLocal(key);
    if (entry?.stamp === stamp) return entry.value;
    const stranger = this.strangers?.get(key);
    return stranger?.stamp === stamp && stranger.expiresAt > Date.now() ? stranger.value : undefined;
  }

  /** A load that began before an invalidation carries the old stamp, so its result is never used after it. */
  async getOrLoad(from: GrantSource, stamp: string): Promise<WeighedGrants> {
    const local = this.getLocal(from.key, stamp);
    if (local) return local;
    // A load within a load joins none that may be waiting in line.
    const flight = `${isWithinLoad()}\n${stamp}\n${from.key}`;
    const loading = this.loading.get(flight) ?? this.load(from, stamp).finally(() => this.loading.delete(flight));
    this.loading.set(flight, loading);
    return loading;
  }

  sweep(): void {
    this.cache.sweep();
  }

  private async load(from: GrantSource, stamp: string): Promise<WeighedGrants> {
    const { source, principal, place } = from;
    const [sharedKey, sharedStamp] = [cachedGrantsKey(source.name, principal, cacheSlot(place)), stampIn(place, stamp)];
    const shared = await this.cache.getShared(sharedKey);
    if (shared?.stamp === sharedStamp) return this.keep(from, stamp, shared.value, shared.expiresAt);
    return this.queueOf(source).run(async () => {
      const listed = { realm: source.name, ...(await this.loader.load(source, principal, place)) };
      if (place.tenant !== undefined && grantsNothing(listed)) return this.keepStranger(from, stamp, listed);
      const grants = await this.keep(from, stamp, listed);
      await this.cache.setShared(sharedKey, sharedStamp, () => encode(listed, grants));
      return grants;
    });
  }

  private async keep(
    from: GrantSource,
    stamp: string,
    listed: ListedGrants,
    expiresAt?: number,
  ): Promise<WeighedGrants> {
    const [id, home] = [principalId(from.principal), homeOf(from.place)];
    const builder = new SharingBuilder(this.sharing, home === undefined ? id : `${home} ${id}`);
    const grants = await this.compiler.compile(from.source.name, listed, builder);
    this.cache.setLocal(from.key, stamp, grants, expiresAt);
    this.cache.leaveRoomFor(this.sharing.bytes);
    return grants;
  }

  private async keepStranger(
    { source, key }: GrantSource,
    stamp: string,
    listed: ListedGrants,
  ): Promise<WeighedGrants> {
    const value = { ...(await this.compiler.compile(source.name, listed)), isOfStranger: true };
    const size = value.bytes + 2 * (key.length + stamp.length);
    this.strangers ??= new LRUCache({ maxSize: Math.ceil(this.settings.maxBytes * STRANGERS_SHARE) });
    this.strangers.set(key, { stamp, expiresAt: Date.now() + this.settings.ttl, value }, { size });
    return value;
  }

  private queueOf(source: NamedRealm): LoadQueue {
    const { maxParallelLoads, realmTimeout } = this.settings;
    const queue = this.queues.get(source) ?? new LoadQueue(source.name, maxParallelLoads, realmTimeout);
    this.queues.set(source, queue);
    return queue;
  }
}

function encode({ realm, permissions, rules }: SharedGrants, grants: WeighedGrants): SharedGrants | undefined {
  // Permission objects are code, so they cannot leave the process.
  if (!permissions.every((grant) => typeof grant === 'string')) return undefined;
  const roles = [...grants.roles];
  if (!rules?.length) return { realm, roles, permissions };
  if (grants.permissions.hasResolver) return undefined;
  // A release that knows of no rules may read it, and then finds only what no deny cuts into.
  return { realm, roles, ...snapshotOf([grants.permissions]) };
}
