import { randomBytes } from 'node:crypto';
import { aCount, aDuration, shape } from '../errors/option-checks';
import type { Awaitable } from '../support/types';
import { ExpiringMap } from './expiring-map';
import { CUTOFF_GROUP, NOTE_GROUP } from './note-record';
import {
  type Attempts,
  type CreateResult,
  expiryOf,
  type ReadResult,
  type SecurityStore,
  type SessionChange,
  type SessionLimit,
  type SessionRecord,
  type SessionTombstone,
  type StoreContext,
  type UpdateResult,
} from './security.store';
import { applyChange, sessionsOverLimit } from './session-rules';

export interface MemoryStoreOptions {
  /** Sessions and remember-me tokens of known users. Past it, the longest unused goes. Default 200,000. */
  maxSessions?: number;
  /** Counted apart, so that a flood of them pushes out no user. Default 10,000. */
  maxAnonymousSessions?: number;
  /** How often expired records are dropped. Default 30 s. */
  sweepInterval?: number;
}

const MIN_NOTES = 200_000;
const MAX_CUTOFFS = 200_000;
const MAX_TOMBSTONES = 20_000;
const MAX_ATTEMPT_COUNTS = 200_000;
const MAX_STAMPS = 50_000;
const NO_ATTRIBUTES = Object.freeze({});
const STAMP_TTL = 24 * 60 * 60_000;

const checkOptions = shape({ maxSessions: aCount, maxAnonymousSessions: aCount, sweepInterval: aDuration });

/** The default store: bounded, for one process, and empty after a restart. */
export class MemoryStore implements SecurityStore {
  readonly shared: boolean = false;
  private readonly owned: ExpiringMap<SessionRecord>;
  private readonly anonymous: ExpiringMap<SessionRecord>;
  /** Apart, since a note is never used again by itself, and would go before the sessions that it serves. */
  private readonly notes: ExpiringMap<SessionRecord>;
  private readonly cutoffs: ExpiringMap<SessionRecord>;
  private readonly keysByOwner = new Map<string, Set<string>>();
  private readonly tombstones = new ExpiringMap<{ reason: SessionTombstone; until: number }>(
    MAX_TOMBSTONES,
    (entry) => entry.until,
  );
  private readonly attempts = new ExpiringMap<{ count: number; until: number }>(
    MAX_ATTEMPT_COUNTS,
    (entry) => entry.until,
  );
  private readonly stamps = new ExpiringMap<{ text: string; until: number }>(MAX_STAMPS, (entry) => entry.until);
  private readonly sweepInterval: number;
  private context?: StoreContext;
  private sweeper?: NodeJS.Timeout;

  constructor(options: MemoryStoreOptions = {}) {
    checkOptions(options, 'MemoryStore');
    const dropped = (record: SessionRecord): void => {
      this.unindex(record);
      this.context?.onExpired(record);
    };
    this.owned = new ExpiringMap(options.maxSessions ?? 200_000, expiryOf, dropped);
    this.anonymous = new ExpiringMap(options.maxAnonymousSessions ?? 10_000, expiryOf, dropped);
    this.notes = new ExpiringMap(Math.max(MIN_NOTES, options.maxSessions ?? 0), expiryOf, dropped);
    this.cutoffs = new ExpiringMap(MAX_CUTOFFS, expiryOf, dropped);
    this.sweepInterval = options.sweepInterval ?? 30_000;
  }

  open(context: StoreContext): void {
    this.context = context;
    this.sweeper ??= setInterval(() => {
      for (const map of [
        this.owned,
        this.anonymous,
        this.notes,
        this.cutoffs,
        this.tombstones,
        this.attempts,
        this.stamps,
      ])
        map.sweep();
    }, this.sweepInterval).unref();
  }

  async close(): Promise<void> {
    clearInterval(this.sweeper);
    this.sweeper = undefined;
  }

  read(sessionKey: string | null, topics: readonly string[]): Awaitable<ReadResult> {
    const session = sessionKey === null ? null : (this.find(sessionKey) ?? this.tombstones.get(sessionKey)?.reason);
    return { session: session ?? null, stamps: topics.map((topic) => this.stamp(topic)) };
  }

  async invalidate(topic: string): Promise<void> {
    this.stamps.delete(topic);
  }

  async createSession(given: SessionRecord, limit?: SessionLimit): Promise<CreateResult> {
    if (given.group === CUTOFF_GROUP && this.cutoffs.isFull) {
      throw new Error(`MemoryStore holds the revocations of ${MAX_CUTOFFS} tenants at most.`);
    }
    const record = this.compact(given);
    let evicted: SessionRecord[] = [];
    if (record.owner !== null) {
      if (limit && (this.keysByOwner.get(record.owner)?.size ?? 0) >= limit.max) {
        evicted = sessionsOverLimit(this.recordsOf(record.owner), record, limit);
        if (evicted.length > 0 && limit.onLimit === 'refuseNewest') return { created: false };
        for (const { key } of evicted) this.end(key, 'replaced');
      }
      this.keysByOwner.set(record.owner, (this.keysByOwner.get(record.owner) ?? new Set<string>()).add(record.key));
    }
    this.poolOf(record).set(record.key, record);
    return { created: true, evicted };
  }

  async updateSession(key: string, change: SessionChange): Promise<UpdateResult> {
    const stored = this.find(key);
    if (!stored) return { status: 'gone' };
    const { record, result } = applyChange(stored, change);
    this.poolOf(record).set(key, record);
    return result;
  }

  async endSession(key: string, tombstone?: SessionTombstone): Promise<SessionRecord | null> {
    return this.end(key, tombstone);
  }

  async listSessions(owner: string): Promise<SessionRecord[]> {
    return this.recordsOf(owner);
  }

  async countAttempts(key: string, add: 1 | 0 | -1, window: number): Promise<Attempts> {
    const now = Date.now();
    const { count, until } = this.attempts.get(key) ?? { count: 0, until: now + window };
    if (count + add <= 0) {
      this.attempts.delete(key);
      return { count: 0, remaining: 0 };
    }
    this.attempts.set(key, { count: count + add, until });
    return { count: count + add, remaining: until - now };
  }

  async clearAttempts(key: string): Promise<void> {
    this.attempts.delete(key);
  }

  /** Smaller: it shares what it can with the owner's other records, and its texts are in one piece. */
  private compact(record: SessionRecord): SessionRecord {
    const [siblingKey] = (record.owner !== null && this.keysByOwner.get(record.owner)) || [];
    const sibling = siblingKey === undefined ? undefined : this.owned.get(siblingKey);
    return {
      ...record,
      key: Buffer.from(record.key).toString(),
      data: Buffer.from(record.data).toString(),
      owner: sibling?.owner ?? record.owner,
      group: sibling?.group === record.group ? sibling.group : record.group,
      attributes: Object.keys(record.attributes).length === 0 ? NO_ATTRIBUTES : record.attributes,
    };
  }

  private stamp(topic: string): string {
    const known = this.stamps.get(topic);
    if (known) return known.text;
    const text = randomBytes(12).toString('base64url');
    this.stamps.set(topic, { text, until: Date.now() + STAMP_TTL });
    return text;
  }

  private poolOf(record: SessionRecord): ExpiringMap<SessionRecord> {
    if (record.owner === null) return this.anonymous;
    if (record.group === CUTOFF_GROUP) return this.cutoffs;
    return record.group === NOTE_GROUP ? this.notes : this.owned;
  }

  private find(key: string): SessionRecord | undefined {
    return this.owned.get(key) ?? this.anonymous.get(key) ?? this.notes.get(key) ?? this.cutoffs.get(key);
  }

  private recordsOf(owner: string): SessionRecord[] {
    return [...(this.keysByOwner.get(owner) ?? [])]
      .flatMap((key) => this.find(key) ?? [])
      .sort((a, b) => a.createdAt - b.createdAt);
  }

  private end(key: string, tombstone?: SessionTombstone): SessionRecord | null {
    const record = this.find(key);
    if (!record) return null;
    this.poolOf(record).delete(key);
    this.unindex(record);
    if (tombstone) this.tombstones.set(key, { reason: tombstone, until: expiryOf(record) });
    return record;
  }

  private unindex({ owner, key }: SessionRecord): void {
    if (owner === null) return;
    const keys = this.keysByOwner.get(owner);
    keys?.delete(key);
    if (keys?.size === 0) this.keysByOwner.delete(owner);
  }
}
