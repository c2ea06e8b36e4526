import { randomUUID } from 'node:crypto';
import { aDuration, anObject, aText, mustBe, shape } from '../../errors/option-checks';
import { ConfigurationError } from '../../errors/system.errors';
import type {
  Attempts,
  CreateResult,
  ReadResult,
  SecurityStore,
  SessionChange,
  SessionLimit,
  SessionRecord,
  SessionTombstone,
  StoreContext,
  UpdateResult,
} from '../../store/security.store';
import { type ClientSource, sourceOfUrl } from './client-source';
import { type ReadAnswers, ReadBatcher } from '../../store/read-batcher';
import { encodeRecord, RecordReader } from '../../store/record-format';
import { warnOfKnownBadClient } from './known-bad-client';
import { RedisConnection } from './redis.connection';
import { driverOf } from './redis.driver';
import { COUNT, CREATE, DELETE, END, LIST, NO_STAMP, READ, UPDATE } from './redis.scripts';
import { type Script, ScriptRunner } from './script-runner';
import { DEFAULT_TIMEOUT } from '../../store/time-limit';

export interface RedisStoreOptions {
  /** `redis://` or `rediss://`. The store connects with the package redis or ioredis, and closes that connection. */
  url?: string;
  /** In place of `url`: a client, Sentinel or Cluster of redis 4 to 6 or ioredis. You connect it and close it. */
  client?: object;
  /** Starts every key, after the client's own `keyPrefix`. Default `'shiro:'`. */
  prefix?: string;
  /** How long a call may take, the wait for a connection included. Default 1 s. */
  timeout?: number;
}

const checkOptions = shape({
  url: aText,
  client: anObject,
  // In a Cluster, `{}` switches hash tags off.
  prefix: mustBe('a non-empty string without {}', (text) => typeof text === 'string' && /^(?!.*\{\})./s.test(text)),
  timeout: aDuration,
});

const UNKNOWN_HISTORY = '.';

/** Keeps sessions, remember-me tokens, login attempts and invalidation in Redis, for any number of instances. */
export class RedisStore implements SecurityStore {
  readonly shared: boolean = true;
  private readonly prefix: string;
  private readonly connection: RedisConnection;
  private readonly scripts: ScriptRunner;
  private readonly reader = new RecordReader();
  private readonly reads = new ReadBatcher((sessionKeys, topics) => this.readMany(sessionKeys, topics));
  /** What valid stamps start with, as learnt over one connection. */
  private known?: { history: string; generation: number };
  private hasWarned = false;
  readonly #client?: object;

  constructor(options: RedisStoreOptions) {
    checkOptions(options, 'RedisStore');
    this.prefix = options.prefix ?? 'shiro:';
    this.connection = new RedisConnection(sourceOf(options), options.timeout ?? DEFAULT_TIMEOUT);
    this.scripts = new ScriptRunner(this.connection);
    this.#client = options.client;
  }

  open({ logger }: StoreContext): void {
    this.reader.logger = logger;
    this.connection.open();
    if (this.#client) warnOfKnownBadClient(this.#client, (message) => logger.warn(message));
  }

  async close(): Promise<void> {
    await this.reads.flush();
    await this.connection.close();
  }

  read(sessionKey: string | null, topics: readonly string[]): Promise<ReadResult> {
    if (sessionKey === null && topics.length === 0) return Promise.resolve({ session: null, stamps: [] });
    // In a Cluster, a shard that is down must fail only the reads that need it.
    if (this.connection.topology === 'cluster') return this.reads.readAlone(sessionKey, topics);
    return this.reads.read(sessionKey, topics);
  }

  async invalidate(topic: string): Promise<void> {
    await this.scripts.run(DELETE, [this.stampKey(topic)], []);
  }

  async createSession(record: SessionRecord, limit?: SessionLimit): Promise<CreateResult> {
    const limitArgs = [String(limit?.max ?? ''), limit?.onLimit ?? '', limit?.succeeds ?? ''];
    const [status, ...evicted] = await this.runOn(record.key, CREATE, encodeRecord(record), ...limitArgs);
    if (status === 'refused') return { created: false };
    return { created: true, evicted: pairsOf(evicted).flatMap(([key, text]) => this.reader.record(key, text) ?? []) };
  }

  async updateSession(key: string, change: SessionChange): Promise<UpdateResult> {
    const [status, text] = await this.runOn(key, UPDATE, JSON.stringify(change));
    if (status === 'updated') return text === undefined ? { status } : { status, previous: text };
    if (status === 'full') return { status };
    // Read only to have a corrupt record logged.
    this.reader.record(key, textOrNull(text));
    return { status: 'gone' };
  }

  async endSession(key: string, tombstone?: SessionTombstone): Promise<SessionRecord | null> {
    const [status, text] = await this.runOn(key, END, tombstone ?? '');
    const record = this.reader.record(key, textOrNull(text));
    return status === 'ended' ? record : null;
  }

  async listSessions(owner: string): Promise<SessionRecord[]> {
    const reply = await this.scripts.run(LIST, [`${this.shardOf(owner)}owner:${owner}`], [String(Date.now())]);
    return pairsOf(reply)
      .flatMap(([key, text]) => this.reader.live(key, text) ?? [])
      .sort((a, b) => a.createdAt - b.createdAt);
  }

  async countAttempts(key: string, add: 1 | 0 | -1, window: number): Promise<Attempts> {
    const [count, remaining] = await this.scripts.run(COUNT, [this.attemptsKey(key)], [String(add), String(window)]);
    return { count: Number(count), remaining: Number(remaining) };
  }

  async clearAttempts(key: string): Promise<void> {
    await this.scripts.run(DELETE, [this.attemptsKey(key)], []);
  }

  private async readMany(sessionKeys: string[], topics: string[]): Promise<ReadAnswers> {
    const keys = [...sessionKeys.map((key) => this.sessionKey(key)), ...topics.map((topic) => this.stampKey(topic))];
    const fetch = (deadline: number): Promise<(string | null)[]> => this.fetch(keys, sessionKeys.length, deadline);
    const texts = await this.connection.limit.run(fetch, Math.max(sessionKeys.length, 1));
    return {
      sessions: sessionKeys.map((key, index) => this.reader.current(key, textOrNull(texts[index]))),
      stamps: (texts.slice(sessionKeys.length) as string[]).map((text) =>
        text.startsWith(NO_STAMP) ? Promise.reject(new Error(text.slice(NO_STAMP.length))) : text,
      ),
    };
  }

  /** The first `sessions` keys are not stamps. */
  private async fetch(keys: string[], sessions: number, deadline: number): Promise<(string | null)[]> {
    const { connection } = this;
    if (connection.topology === 'cluster') {
      const each = keys.map((key, index) => this.fetchChecked([key], index < sessions ? 1 : 0, deadline));
      return (await Promise.all(each)).flat();
    }
    if (connection.topology === 'connection' && (keys.length === sessions || this.history() !== undefined)) {
      const texts = (await connection.send({ name: 'mget', keys }, deadline)) as (string | null)[];
      // Asked again, since a client may have sent the command anew over another connection.
      const history = this.history();
      if (texts.every((text, index) => index < sessions || (history && text?.startsWith(history)))) return texts;
    }
    return this.fetchChecked(keys, sessions, deadline);
  }

  /** Has Redis itself check the stamps, and make those that are missing. */
  private async fetchChecked(keys: string[], sessions: number, deadline: number): Promise<string[]> {
    const args = [String(sessions), randomUUID()];
    const [history = '', ...texts] = await this.scripts.runBefore(deadline, READ, keys, args);
    this.known = { history, generation: this.connection.generation };
    if (history === UNKNOWN_HISTORY && !this.hasWarned) {
      this.hasWarned = true;
      this.reader.logger?.warn(
        'Redis does not tell its replication id (INFO), so a failover or a restart from a snapshot can bring ' +
          'cleared grants back until cache.ttl has passed. Allow INFO for this user.',
      );
    }
    return texts;
  }

  private history(): string | undefined {
    return this.known?.generation === this.connection.generation ? this.known.history : undefined;
  }

  private runOn(sessionKey: string, script: Script, ...args: string[]): Promise<string[]> {
    return this.scripts.run(script, [this.sessionKey(sessionKey)], [String(Date.now()), ...args]);
  }

  private shardOf(keyOrOwner: string): string {
    return `${this.prefix}{${keyOrOwner.slice(0, 2)}}:`;
  }

  private sessionKey(key: string): string {
    return `${this.shardOf(key)}session:${key}`;
  }

  private stampKey(topic: string): string {
    return `${this.prefix}stamp:${topic}`;
  }

  private attemptsKey(key: string): string {
    return `${this.prefix}attempts:${key}`;
  }
}

function sourceOf({ url, client }: RedisStoreOptions): ClientSource {
  if (url !== undefined && client === undefined) return sourceOfUrl(url);
  if (client !== undefined && url === undefined) return { borrowed: driverOf(client, 'RedisStore.client') };
  throw new ConfigurationError('RedisStore takes exactly one of the options url and client.');
}

/** Scripts give `''` for a missing key. */
function textOrNull(text: string | null | undefined): string | null {
  return text === undefined || text === '' ? null : text;
}

function pairsOf(reply: string[]): [key: string, text: string | null][] {
  return reply.filter((_, index) => index % 2 === 0).map((key, pair) => [key, textOrNull(reply[2 * pair + 1])]);
}
