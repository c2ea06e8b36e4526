import type { DataSource } from 'typeorm';
import { aDuration, mustBe, shape, withMethods } from '../../../errors/option-checks';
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
} from '../../../store/security.store';
import { applyChange, sessionsOverLimit } from '../../../store/session-rules';
import { ReadBatcher } from '../../../store/read-batcher';
import { RecordReader } from '../../../store/record-format';
import { DEFAULT_TIMEOUT } from '../../../store/time-limit';
import { readMany } from './read-many';
import { SessionTable } from './session.table';
import { type Query, StoreDatabase } from './store.database';
import { StoreSweeper } from './store.sweeper';

export interface TypeOrmStoreOptions {
  /** How long a call may take, the wait for a pooled connection included. Default 1 s. */
  timeout?: number;
  /** How often expired rows are deleted. Default 1 minute; 24 hours at most. */
  sweepInterval?: number;
}

const DAY = 24 * 60 * 60_000;

const checkOptions = shape({
  timeout: aDuration,
  sweepInterval(value, path) {
    aDuration(value, path);
    mustBe('24 hours at most', (interval) => (interval as number) <= DAY)(value, path);
  },
});

/** Keeps sessions, remember-me tokens, login attempts and invalidation in the tables of `CreateShiroStore`. */
export class TypeOrmStore implements SecurityStore {
  readonly shared: boolean;
  private readonly db: StoreDatabase;
  private readonly reader = new RecordReader();
  private readonly sessions: SessionTable;
  private readonly reads: ReadBatcher;
  private readonly sweepInterval: number;
  private sweeper?: StoreSweeper;

  constructor(dataSource: DataSource, options: TypeOrmStoreOptions = {}) {
    withMethods('createQueryRunner')(dataSource, 'TypeOrmStore.dataSource');
    checkOptions(options, 'TypeOrmStore');
    this.db = new StoreDatabase(dataSource, options.timeout ?? DEFAULT_TIMEOUT);
    this.shared = dataSource.options.type !== 'sqljs';
    this.sessions = new SessionTable(this.db, this.reader);
    this.reads = new ReadBatcher((keys, topics) => readMany(this.db, this.reader, keys, topics));
    this.sweepInterval = options.sweepInterval ?? 60_000;
  }

  open(context: StoreContext): void {
    this.reader.logger = context.logger;
    this.sweeper ??= new StoreSweeper(this.db, this.sessions, context, this.sweepInterval);
  }

  async close(): Promise<void> {
    const { sweeper } = this;
    this.sweeper = undefined;
    await Promise.all([sweeper?.stop(), this.reads.flush().then(() => this.db.limit.drain())]);
  }

  async read(sessionKey: string | null, topics: readonly string[]): Promise<ReadResult> {
    if (sessionKey === null && topics.length === 0) return { session: null, stamps: [] };
    return this.reads.read(sessionKey, topics);
  }

  async invalidate(topic: string): Promise<void> {
    await this.db.run((query) => query(`DELETE FROM ${this.db.tables.stamp} WHERE id = :topic`, { topic }));
  }

  createSession(record: SessionRecord, limit?: SessionLimit): Promise<CreateResult> {
    const { sessions } = this;
    return this.onShard(record.key, async (query): Promise<CreateResult> => {
      let evicted: SessionRecord[] = [];
      if (limit && record.owner !== null && (await sessions.countOf(query, record.owner)) >= limit.max) {
        evicted = sessionsOverLimit(await sessions.ownedBy(query, record.owner), record, limit);
        if (evicted.length > 0 && limit.onLimit === 'refuseNewest') return { created: false };
        await sessions.end(query, evicted, 'replaced');
      }
      await sessions.insert(query, record);
      return { created: true, evicted };
    });
  }

  updateSession(key: string, change: SessionChange): Promise<UpdateResult> {
    return this.onShard(key, async (query): Promise<UpdateResult> => {
      const stored = await this.sessions.find(query, key);
      if (!stored) return { status: 'gone' };
      const { record, result } = applyChange(stored, change);
      return result.status === 'full' || (await this.sessions.update(query, record)) ? result : { status: 'gone' };
    });
  }

  endSession(key: string, tombstone?: SessionTombstone): Promise<SessionRecord | null> {
    return this.onShard(key, async (query) => {
      const record = await this.sessions.find(query, key);
      if (record) await this.sessions.end(query, [record], tombstone);
      return record;
    });
  }

  async endSessions(keys: readonly string[], tombstone?: SessionTombstone): Promise<SessionRecord[]> {
    const [first] = keys;
    if (first === undefined) return [];
    return this.onShard(first, async (query) => {
      const records = await this.sessions.findAll(query, keys);
      await this.sessions.end(query, records, tombstone);
      return records;
    });
  }

  listSessions(owner: string): Promise<SessionRecord[]> {
    return this.db.run((query) => this.sessions.ownedBy(query, owner));
  }

  countAttempts(key: string, add: 1 | 0 | -1, window: number): Promise<Attempts> {
    const { db } = this;
    const table = db.tables.attempts;
    const work = async (query: Query): Promise<Attempts> => {
      const now = Date.now();
      const sql = `SELECT attempts, expires_at FROM ${table} WHERE id = :key AND expires_at > :now`;
      const [row] = (await query(sql, { key, now })).rows;
      const count = Number(row?.attempts ?? 0) + add;
      const until = Number(row?.expires_at ?? now + window);
      if (count <= 0) {
        if (row && add !== 0) await query(`DELETE FROM ${table} WHERE id = :key`, { key });
        return { count: 0, remaining: 0 };
      }
      if (add !== 0) {
        const otherwise = db.onDuplicate('attempts = :count, expires_at = :until');
        const insert = `INSERT INTO ${table} (id, attempts, expires_at) VALUES (:key, :count, :until) ${otherwise}`;
        await query(insert, { key, count, until });
      }
      return { count, remaining: until - now };
    };
    return add === 0 ? db.run(work) : this.onShard(key, work);
  }

  async clearAttempts(key: string): Promise<void> {
    await this.onShard(key, (query) => query(`DELETE FROM ${this.db.tables.attempts} WHERE id = :key`, { key }));
  }

  /** All of a user's keys start with the same two characters, so one lock orders all writes to them. */
  private onShard<T>(key: string, work: (query: Query) => Promise<T>): Promise<T> {
    return this.db.exclusively(key.slice(0, 2), work);
  }
}
