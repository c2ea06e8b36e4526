import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import type {
  ReadResult,
  SecurityStore,
  SessionLimit,
  SessionRecord,
  UpdateResult,
} from '../../../store/security.store';

export type Cases = Record<string, (store: SecurityStore) => Promise<void>>;

export const MINUTE = 60_000;
/** The life of what a test waits out. Nothing is asserted to happen within it, so a slow machine passes too. */
export const BRIEF = 100;

export function randomKey(): string {
  return randomBytes(32).toString('base64url');
}

/** Two texts that differ only in the case of the last letter. */
export function caseTwins(text: string): [string, string] {
  return [`${text.slice(0, -1)}a`, `${text.slice(0, -1)}A`];
}

export function keyFor(owner: string | null): string {
  return (owner ?? randomKey()).slice(0, 2) + randomKey();
}

export function recordOf(owner: string | null, fields: Partial<SessionRecord> = {}): SessionRecord {
  const now = Date.now();
  const times = { createdAt: now, lastAccessAt: now, timeout: 10 * MINUTE, deadline: now + 20 * MINUTE };
  return {
    key: keyFor(owner),
    owner,
    group: 'sessions',
    remember: null,
    ...times,
    data: '{}',
    attributes: {},
    ...fields,
  };
}

/** Stores a new record, which must not evict any other. */
export async function stored(
  store: SecurityStore,
  owner: string | null,
  fields?: Partial<SessionRecord>,
  limit?: SessionLimit,
): Promise<SessionRecord> {
  const record = recordOf(owner, fields);
  assertSame(await store.createSession(record, limit), { created: true, evicted: [] });
  return record;
}

export async function sessionIn(store: SecurityStore, { key }: { key: string }): Promise<ReadResult['session']> {
  return (await store.read(key, [])).session;
}

export async function attributesIn(store: SecurityStore, record: SessionRecord): Promise<Record<string, string>> {
  const session = await sessionIn(store, record);
  assert.ok(session && typeof session === 'object', 'The session should be alive.');
  return session.attributes;
}

export function setAttribute(
  store: SecurityStore,
  { key }: SessionRecord,
  name: string,
  value: string | null,
  maxCount = 64,
): Promise<UpdateResult> {
  return store.updateSession(key, { attribute: { name, value, maxCount } });
}

export function inParallel<T>(count: number, work: (index: number) => Promise<T>): Promise<T[]> {
  return Promise.all(Array.from({ length: count }, (_, index) => work(index)));
}

export function keysOf(records: readonly SessionRecord[]): string[] {
  return records.map(({ key }) => key).sort();
}

/** Compares data only: not prototypes, which differ between Jest's sandboxes, nor members set to `undefined`. */
export function assertSame(actual: unknown, expected: unknown): void {
  assert.deepEqual(JSON.parse(JSON.stringify([actual])), JSON.parse(JSON.stringify([expected])));
  assert.equal(typeof actual, typeof expected);
}

export function outlast(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms + 50));
}
