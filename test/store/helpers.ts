import type { SecurityStore, SessionRecord } from 'nestjs-shiro';
import { expect, onTestFinished } from 'vitest';
import { randomKey, recordOf } from '../../lib/integrations/testing/store-contract/fixtures';
import { recordingLogger } from '../support/logger';

/** For tests that are not about time: a loaded machine must not trip the limit. */
export const PATIENT = { timeout: 20_000 };

export { randomKey };

export function newRecord(fields: Partial<SessionRecord> = {}): SessionRecord {
  return recordOf(fields.owner ?? randomKey(), fields);
}

/** Opens a store until the test ends. */
export function opened<S extends SecurityStore>(store: S) {
  const logger = recordingLogger();
  const expired: SessionRecord[] = [];
  store.open({ logger, onExpired: (record) => void expired.push(record) });
  onTestFinished(() => store.close());
  const stampOf = async (topic: string) => (await store.read(null, [topic])).stamps[0];
  const sessionOf = async ({ key }: { key: string }) => (await store.read(key, [])).session;
  return { store, logger, expired, stampOf, sessionOf };
}

/** Format version 1, as released. These texts never change. */
export const VERSION_1 = {
  key: 'ab0123456789012345678901234567890123456789abc',
  owner: 'ab0123456789012345678901234567890123456789Z',
  text:
    '{"v":1,"key":"ab0123456789012345678901234567890123456789abc","owner":"ab0123456789012345678901234567890123456789Z",' +
    '"group":"sessions","remember":null,"createdAt":1700000000000,"lastAccessAt":1700000000001,"timeout":9000000000000,' +
    '"deadline":9000000000000,"data":"{\\"a\\":1}","attributes":{"cart":"[7]"}}',
  record: {
    key: 'ab0123456789012345678901234567890123456789abc',
    owner: 'ab0123456789012345678901234567890123456789Z',
    group: 'sessions',
    remember: null,
    createdAt: 1700000000000,
    lastAccessAt: 1700000000001,
    timeout: 9000000000000,
    deadline: 9000000000000,
    data: '{"a":1}',
    attributes: { cart: '[7]' },
  },
  tombstone: '{"v":1,"ended":"revoked","until":9000000000000}',
};

/** Texts that a store must take for no record, made from a good one. */
export const UNREADABLE: [name: string, spoil: (good: any) => string, logged: string][] = [
  ['cut short', (good) => JSON.stringify(good).slice(0, -9), 'corrupt'],
  ['not an object', () => '7', 'corrupt'],
  ['without a deadline', (good) => JSON.stringify({ ...good, deadline: undefined }), 'corrupt'],
  ['with a number as an attribute', (good) => JSON.stringify({ ...good, attributes: { a: 1 } }), 'corrupt'],
  ['copied from another key', (good) => JSON.stringify({ ...good, key: VERSION_1.key }), 'corrupt'],
  ['of a later version', (good) => JSON.stringify({ ...good, v: 2 }), 'from a later release'],
];

/** Stores sessions of `count` users, and gives a function that reads them all at once, with a few keys that are absent. */
export async function storedCrowd(store: SecurityStore, count: number) {
  const records = Array.from({ length: count }, () => newRecord());
  for (const record of records) await store.createSession(record);
  const asked = records.flatMap((record, index) => [
    { key: record.key, topics: ['everyone', record.owner!], session: record },
    ...(index % 10 === 0
      ? [{ key: index % 20 === 0 ? null : randomKey(), topics: [record.owner!], session: null }]
      : []),
  ]);
  return async () => {
    const results = await Promise.all(asked.map(({ key, topics }) => store.read(key, topics)));
    expect(results.map(({ session }) => session)).toEqual(asked.map(({ session }) => session));
    const stamps = new Set(
      asked.flatMap(({ topics }, at) => topics.map((topic, it) => `${topic} ${results[at].stamps[it]}`)),
    );
    // One stamp for each topic, and no two alike.
    expect([stamps.size, new Set(results.flatMap(({ stamps }) => stamps)).size]).toEqual([count + 1, count + 1]);
    return results;
  };
}
