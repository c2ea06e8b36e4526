import { aDuration, aText, isRecord, shape } from '../../errors/option-checks';
import { ConfigurationError } from '../../errors/system.errors';
import { RedisConnection } from '../redis/redis.connection';
import { destroyNodeRedis, driverOf, type NodeRedisClient } from '../redis/redis.driver';
import { DEFAULT_TIMEOUT } from '../../store/time-limit';

export interface RedisCacheAdapterOptions {
  /** Starts every key. `clear()` deletes nothing outside it. Default `'cache:'`. */
  prefix?: string;
  /** How long a command may take. Default 1 s. */
  timeout?: number;
}

const checkOptions = shape({ prefix: aText, timeout: aDuration });
const SCAN_BATCH = '500';

/**
 * Makes a store of cache-manager-redis-store 3 a Keyv store, which cache-manager 7 takes. Unlike with Keyv's stock
 * adapter, TTLs reach Redis, `clear()` spares other keys, and an outage is a prompt error.
 */
export class RedisCacheAdapter {
  /** Set by Keyv. */
  namespace?: string;
  /** Keyv expects it of every store. */
  readonly opts: object = {};
  readonly #client: NodeRedisClient;
  private readonly connection: RedisConnection;
  private readonly prefix: string;

  constructor(store: { getClient(): object }, options: RedisCacheAdapterOptions = {}) {
    checkOptions(options, 'RedisCacheAdapter');
    if (!isRecord(store) || typeof store.getClient !== 'function') {
      throw new ConfigurationError('RedisCacheAdapter takes the result of `await redisStore(...)`.');
    }
    this.#client = store.getClient() as NodeRedisClient;
    const borrowed = driverOf(this.#client, 'store.getClient()');
    this.connection = new RedisConnection({ borrowed }, options.timeout ?? DEFAULT_TIMEOUT);
    this.prefix = options.prefix ?? 'cache:';
  }

  async get<Value>(key: string): Promise<Value | undefined> {
    return ((await this.connection.call({ name: 'get', keys: [this.keyOf(key)] })) as Value | null) ?? undefined;
  }

  /** `ttl` is in milliseconds. Without one, or with 0, the entry stays. */
  async set(key: string, value: string, ttl?: number): Promise<boolean> {
    const expiry = ttl ? ['PX', String(Math.max(1, Math.ceil(ttl)))] : [];
    await this.connection.call({ name: 'set', keys: [this.keyOf(key)], args: [value, ...expiry] });
    return true;
  }

  async delete(key: string): Promise<boolean> {
    return (await this.connection.call({ name: 'del', keys: [this.keyOf(key)] })) === 1;
  }

  /** Deletes the keys under the prefix and Keyv's namespace. */
  async clear(): Promise<void> {
    const pattern = `${this.keyOf('').replace(/[\\*?[\]]/g, '\\$&')}*`;
    let cursor = '0';
    do {
      const args = [cursor, 'MATCH', pattern, 'COUNT', SCAN_BATCH];
      const [next, keys] = (await this.connection.call({ name: 'scan', keys: [], args })) as [string, string[]];
      if (keys.length > 0) await this.connection.call({ name: 'unlink', keys });
      cursor = next;
    } while (cursor !== '0');
  }

  /** Closes the store's client. Nest's CacheModule calls it at shutdown. */
  async disconnect(): Promise<void> {
    await this.connection.close();
    this.#client.on('error', () => {});
    destroyNodeRedis(this.#client);
  }

  /** Keyv subscribes to errors here. They reach it as rejections instead. */
  on(): this {
    return this;
  }

  /** Keyv puts the namespace in front of the key itself, unless told not to. */
  private keyOf(key: string): string {
    const scope = this.namespace ? `${this.namespace}:` : '';
    return this.prefix + (key.startsWith(scope) ? key : scope + key);
  }
}
