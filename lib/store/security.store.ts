import type { ShiroLogger } from '../support/logger';
import type { Awaitable } from '../support/types';

/**
 * A session, a remember-me token, or a note about them. Times are epoch milliseconds. The record is alive until
 * `min(lastAccessAt + timeout, deadline)`; after that a store treats it as absent.
 */
export interface SessionRecord {
  /**
   * 45 base64url characters, derived from the secret by hashing. The first two equal the first two of `owner`,
   * so that a sharded store can keep one user's records together.
   */
  key: string;
  /** 43 base64url characters that stand for the user, or `null` for an anonymous session. */
  owner: string | null;
  /** Limits count an owner's records of one group. 8 base64url characters. */
  group: string;
  /** The key of the remember-me token that belongs with this session. */
  remember: string | null;
  createdAt: number;
  lastAccessAt: number;
  timeout: number;
  deadline: number;
  /** JSON text, which the store does not read. */
  data: string;
  /** JSON texts by name. A name is any well-formed Unicode text, `__proto__` included. */
  attributes: Record<string, string>;
}

/** What is left of a session that was ended from outside, so that its holder can be told why. */
export type SessionTombstone = 'revoked' | 'replaced';

export interface SessionLimit {
  max: number;
  onLimit: 'evictOldest' | 'refuseNewest';
  /** The key of a session that the new one succeeds. It is neither counted nor evicted. */
  succeeds?: string;
}

export type CreateResult = { created: true; evicted: SessionRecord[] } | { created: false };

export interface SessionChange {
  /** Never moves the stored time back. */
  lastAccessAt?: number;
  timeout?: number;
  data?: string;
  /** Sets one attribute, or removes it when `value` is `null`. */
  attribute?: { name: string; value: string | null; maxCount: number };
}

export type UpdateResult =
  /** `previous`: what the changed attribute held, if anything. */
  | { status: 'updated'; previous?: string }
  /** The session is not alive. Nothing was written. */
  | { status: 'gone' }
  /** A new attribute would pass `maxCount`. Nothing was written. */
  | { status: 'full' };

export interface ReadResult {
  session: SessionRecord | SessionTombstone | null;
  /** One for each topic, in order. */
  stamps: string[];
}

export interface Attempts {
  count: number;
  /** Milliseconds until the count is forgotten. */
  remaining: number;
}

export interface StoreContext {
  logger: ShiroLogger;
  /** For a store that notices when a record runs out. */
  onExpired(record: SessionRecord): void;
}

/**
 * Where sessions, remember-me tokens, login attempts and invalidation live. Each method is atomic, and rejects
 * promptly when the store cannot answer. Keys and topics hold only letters, digits, `-` and `_`, 64 at most,
 * and letter case matters. A corrupt record is logged and treated as absent.
 */
export interface SecurityStore {
  /** Do other processes see the same data? */
  readonly shared: boolean;

  /** Called once, before any other method. It does not wait for a server. */
  open(context: StoreContext): void;
  /** Releases what the store itself opened. */
  close(): Promise<void>;

  /**
   * All that a request needs, in one round trip. A stamp is a random text that stays the same until its topic is
   * invalidated; a topic without one gets a new one. A store may forget a stamp at any time, since that only costs a
   * reload, but must never give out an earlier one again. A store in this process may answer without a promise.
   */
  read(sessionKey: string | null, topics: readonly string[]): Awaitable<ReadResult>;
  invalidate(topic: string): Promise<void>;

  /**
   * `limit` counts the live records of the same owner and group, except those that share the new record's
   * `remember` key: they are the same browser. Eviction takes the earliest `createdAt` first, and leaves the
   * tombstone `'replaced'`. An anonymous session has no limit.
   */
  createSession(record: SessionRecord, limit?: SessionLimit): Promise<CreateResult>;
  /** Changes only what is named, and never brings a session back. */
  updateSession(key: string, change: SessionChange): Promise<UpdateResult>;
  /** Gives the record, if it was alive. A tombstone lasts as long as the session would have. */
  endSession(key: string, tombstone?: SessionTombstone): Promise<SessionRecord | null>;
  /**
   * `endSession` for up to 100 keys of one owner, for a store where that is cheaper than a call for each. Gives the
   * records that were alive.
   */
  endSessions?(keys: readonly string[], tombstone?: SessionTombstone): Promise<SessionRecord[]>;
  /** The owner's live records of every group, earliest `createdAt` first. */
  listSessions(owner: string): Promise<SessionRecord[]>;

  /**
   * Adds 1 or -1 to a count, or reads it with 0. The count is forgotten `window` milliseconds after the addition
   * that started it, or when it falls to 0. An absent count gives `{ count: 0, remaining: 0 }`.
   */
  countAttempts(key: string, add: 1 | 0 | -1, window: number): Promise<Attempts>;
  clearAttempts(key: string): Promise<void>;
}

export function expiryOf(record: Pick<SessionRecord, 'lastAccessAt' | 'timeout' | 'deadline'>): number {
  return Math.min(record.lastAccessAt + record.timeout, record.deadline);
}
