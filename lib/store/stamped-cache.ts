import { LRUCache } from 'lru-cache';
import { isRecord } from '../errors/option-checks';
import type { OutageReporter } from '../errors/outage-reporter';
import { storageKey } from '../support/storage-key';
import { withTimeout } from '../support/timeout';
import { inSlices } from './in-slices';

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
  manager?: SharedCache;
}

export interface CacheCodec<V> {
  /** JSON data, or `undefined` for a value that has to stay in this process. */
  encode(value: V): unknown;
  /** Throws on data that it did not encode. */
  decode(data: unknown): V;
  weigh(value: V): number;
}

const FORMAT_VERSION = 1;
const MAX_WEIGHT = 5_000_000;
/** The realm can answer too, so a slow shared level is not waited for. */
const SHARED_TIMEOUT = 250;

/** A bounded cache in this process, with an optional shared level behind it. A failure of that level is a miss. */
export class StampedCache<V> {
  private readonly local: LRUCache<string, CacheEntry<V>>;

  constructor(
    private readonly name: string,
    private readonly settings: CacheSettings,
    private readonly codec: CacheCodec<V>,
    private readonly outages: OutageReporter,
  ) {
    this.local = new LRUCache({
      max: settings.maxEntries,
      maxSize: MAX_WEIGHT,
      sizeCalculation: (entry) => 1 + codec.weigh(entry.value),
    });
  }

  getLocal(key: string): CacheEntry<V> | undefined {
    const entry = this.local.get(key);
    return entry && entry.expiresAt > Date.now() ? entry : undefined;
  }

  /** Keeps a shared entry in this process, if `isCurrent` accepts it. */
  async getShared(
    key: string,
    isCurrent: (entry: CacheEntry<V>) => boolean | Promise<boolean>,
  ): Promise<V | undefined> {
    const entry = await this.useShared(async (manager) => this.parse(await manager.get(this.sharedKey(key))));
    if (!entry || entry.expiresAt <= Date.now() || !(await isCurrent(entry))) return undefined;
    this.local.set(key, entry);
    return entry.value;
  }

  async set(key: string, stamp: string, value: V): Promise<void> {
    const { ttl } = this.settings;
    const expiresAt = Date.now() + ttl;
    this.local.set(key, { stamp, expiresAt, value });
    await this.useShared(async (manager) => {
      const data = this.codec.encode(value);
      if (data === undefined) return;
      await manager.set(this.sharedKey(key), JSON.stringify({ v: FORMAT_VERSION, stamp, expiresAt, data }), ttl);
    });
  }

  sweep(): void {
    inSlices([...this.local.keys()].values(), (key) => {
      if ((this.local.peek(key)?.expiresAt ?? Infinity) <= Date.now()) this.local.delete(key);
    });
  }

  private sharedKey(key: string): string {
    return `shiro:${this.name}:${storageKey(key)}`;
  }

  private parse(text: unknown): CacheEntry<V> | undefined {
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
