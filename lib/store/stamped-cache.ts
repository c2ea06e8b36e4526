import { LRUCache } from 'lru-cache';
import { isRecord } from '../errors/option-checks';
import type { OutageReporter } from '../errors/outage-reporter';
import type { ShiroLogger } from '../support/logger';
import { storageKey } from '../support/storage-key';
import { withTimeout } from '../support/timeout';
import { sweepExpired } from './in-slices';

/** The part of a cache-manager 7 instance that is used. */
export interface SharedCache {
  get(key: string): Promise<unknown>;
  set(key: string, value: string, ttl: number): Promise<unknown>;
}

export interface CacheEntry<V> {
  /** The store's stamps from before the value was loaded. The entry counts only while they are unchanged. */
  stamp: string;
  expiresAt: number;
  value: V;
}

export interface CacheSettings {
  ttl: number;
  maxEntries: number;
  /** For all caches together. */
  maxBytes: number;
  manager?: SharedCache;
  logger: ShiroLogger;
}

/** `V` is kept in this process, and `S` comes from the shared level. */
export interface CacheCodec<V, S> {
  /** Throws on data of another kind. */
  decode(data: unknown): S;
  /** An estimate of the bytes that it takes. */
  weigh(value: V): number;
}

const FORMAT_VERSION = 1;
const BYTES_PER_ENTRY = 300;
/** The realm can answer too, so a slow shared level is not waited for. */
const SHARED_TIMEOUT = 250;

/** A bounded cache in this process, with an optional shared level behind it. A failure of that level is a miss. */
export class StampedCache<V, S = V> {
  private readonly local: LRUCache<string, CacheEntry<V>>;
  private hasWarned = false;

  /** @param share its part of `settings.maxBytes` */
  constructor(
    private readonly name: string,
    private readonly settings: CacheSettings,
    share: number,
    private readonly codec: CacheCodec<V, S>,
    private readonly outages: OutageReporter,
  ) {
    this.local = new LRUCache({
      max: settings.maxEntries,
      maxSize: Math.ceil(settings.maxBytes * share),
      dispose: ({ expiresAt }, _key, reason) => {
        const isForBytes = reason === 'evict' && this.local.size < settings.maxEntries;
        if (isForBytes && expiresAt > Date.now()) this.warnOfRoom(`The cache is full with ${this.local.size} users`);
      },
    });
  }

  getLocal(key: string): CacheEntry<V> | undefined {
    const entry = this.local.get(key);
    return entry && entry.expiresAt > Date.now() ? entry : undefined;
  }

  async getShared(key: string): Promise<CacheEntry<S> | undefined> {
    const entry = await this.useShared(async (manager) => this.parse(await manager.get(this.sharedKey(key))));
    return entry && entry.expiresAt > Date.now() ? entry : undefined;
  }

  setLocal(key: string, stamp: string, value: V, expiresAt = Date.now() + this.settings.ttl): void {
    const size = BYTES_PER_ENTRY + 2 * key.length + this.codec.weigh(value);
    this.local.set(key, { stamp, expiresAt, value }, { size });
    if (size > this.local.maxSize) this.warnOfRoom(`One user takes about ${size} bytes, too many to cache`);
  }

  /** For what counts against its share, but is kept elsewhere. */
  leaveRoomFor(bytes: number): void {
    const { local } = this;
    while (local.size > 0 && local.calculatedSize + bytes > local.maxSize) local.pop();
  }

  /** @param encode gives JSON data, or `undefined` for a value that has to stay in this process */
  async setShared(key: string, stamp: string, encode: () => unknown): Promise<void> {
    const { ttl } = this.settings;
    const expiresAt = Date.now() + ttl;
    await this.useShared(async (manager) => {
      const data = encode();
      if (data === undefined) return;
      await manager.set(this.sharedKey(key), JSON.stringify({ v: FORMAT_VERSION, stamp, expiresAt, data }), ttl);
    });
  }

  sweep(): void {
    sweepExpired(this.local, ({ expiresAt }) => expiresAt);
  }

  private warnOfRoom(cause: string): void {
    if (!this.hasWarned) this.settings.logger.warn(`${cause}, so realms are asked more often. Raise cache.maxBytes.`);
    this.hasWarned = true;
  }

  private sharedKey(key: string): string {
    return `shiro:${this.name}:${storageKey(key)}`;
  }

  private parse(text: unknown): CacheEntry<S> | undefined {
    if (text == null) return undefined;
    let stored: unknown;
    try {
      stored = JSON.parse(text as string);
    } catch {
      // The parser's own message would quote the entry.
      throw new Error('An entry is not JSON.');
    }
    if (!isRecord(stored) || stored.v !== FORMAT_VERSION) return undefined;
    return {
      stamp: String(stored.stamp),
      expiresAt: Number(stored.expiresAt) || 0,
      value: this.codec.decode(stored.data),
    };
  }

  private async useShared<T>(use: (manager: SharedCache) => Promise<T>): Promise<T | undefined> {
    const { manager } = this.settings;
    if (!manager) return undefined;
    try {
      return await withTimeout(use(manager), SHARED_TIMEOUT, 'The cache');
    } catch (error) {
      this.outages.report('cache.manager', error);
      return undefined;
    }
  }
}
