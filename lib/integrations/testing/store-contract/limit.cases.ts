import assert from 'node:assert/strict';
import type { SecurityStore, SessionLimit, SessionRecord } from '../../../store/security.store';
import {
  assertSame,
  BRIEF,
  type Cases,
  caseTwins,
  inParallel,
  keyFor,
  keysOf,
  MINUTE,
  outlast,
  randomKey,
  recordOf,
  sessionIn,
  stored,
} from './fixtures';

const evicting = (max: number): SessionLimit => ({ max, onLimit: 'evictOldest' });
const refusing = (max: number): SessionLimit => ({ max, onLimit: 'refuseNewest' });
const aged = (minutes: number): Partial<SessionRecord> => ({ createdAt: Date.now() - minutes * MINUTE });

async function assertEvicts(
  store: SecurityStore,
  record: SessionRecord,
  limit: SessionLimit,
  evicted: SessionRecord[],
): Promise<void> {
  assertSame(await store.createSession(record, limit), { created: true, evicted });
  assertSame(await sessionIn(store, record), record);
  for (const other of evicted) assert.equal(await sessionIn(store, other), 'replaced');
}

export const LIMIT_CASES: Cases = {
  async 'evicts the earliest created, however recently it was used'(store) {
    const owner = randomKey();
    const newer = await stored(store, owner, { ...aged(2), lastAccessAt: Date.now() - MINUTE }, evicting(2));
    const older = await stored(store, owner, aged(3), evicting(2));
    const record = recordOf(owner);
    await assertEvicts(store, record, evicting(2), [older]);
    assertSame(await store.listSessions(owner), [newer, record]);
  },

  async 'evicts as many as a lowered limit needs'(store) {
    const owner = randomKey();
    const records = await inParallel(4, (index) => stored(store, owner, aged(9 - index)));
    await assertEvicts(store, recordOf(owner), evicting(2), records.slice(0, 3));
  },

  async 'refuses the newest, and changes nothing'(store) {
    const owner = randomKey();
    const first = await stored(store, owner, {}, refusing(1));
    const refused = recordOf(owner);
    assertSame(await store.createSession(refused, refusing(1)), { created: false });
    assert.equal(await sessionIn(store, refused), null);
    assertSame(await store.listSessions(owner), [first]);
  },

  async 'limit 2, A active, B expired, C logs in: A survives'(store) {
    for (const limit of [evicting(2), refusing(2)]) {
      const owner = randomKey();
      const a = await stored(store, owner, aged(2), limit);
      await stored(store, owner, { ...aged(1), timeout: BRIEF }, limit);
      await outlast(BRIEF);
      const c = await stored(store, owner, {}, limit);
      assertSame(await store.listSessions(owner), [a, c]);
    }
  },

  async 'does not count ended sessions'(store) {
    const owner = randomKey();
    for (const tombstone of [undefined, 'revoked', 'replaced', undefined] as const) {
      await store.endSession((await stored(store, owner, {}, refusing(1))).key, tombstone);
    }
  },

  async 'counts each group and each owner apart'(store) {
    const owner = randomKey();
    const [lower, upper] = caseTwins('sessions');
    await stored(store, owner.slice(0, 2) + randomKey().slice(2), { ...aged(3), group: upper }, evicting(1));
    await stored(store, owner, { ...aged(2), group: lower }, evicting(1));
    const rival = await stored(store, owner, { ...aged(1), group: upper }, evicting(1));
    await assertEvicts(store, recordOf(owner, { group: upper }), evicting(1), [rival]);
  },

  async 'neither counts nor evicts the session that is succeeded'(store) {
    const owner = randomKey();
    const succeeded = await stored(store, owner, aged(2));
    const rival = await stored(store, owner, aged(1), { ...refusing(1), succeeds: succeeded.key });
    await assertEvicts(store, recordOf(owner), { ...evicting(1), succeeds: succeeded.key }, [rival]);
    assertSame(await sessionIn(store, succeeded), succeeded);
  },

  async 'does not count the sessions of the same remember-me token'(store) {
    const owner = randomKey();
    const remember = keyFor(owner);
    const first = await stored(store, owner, { ...aged(2), remember }, refusing(1));
    const second = await stored(store, owner, { ...aged(1), remember }, evicting(1));
    assertSame(await store.createSession(recordOf(owner), refusing(2)), { created: false });
    await assertEvicts(store, recordOf(owner, { remember: keyFor(owner) }), evicting(1), [first, second]);
  },

  async 'puts no limit on anonymous sessions'(store) {
    const shard = randomKey();
    for (const limit of [refusing(1), refusing(1), evicting(1)])
      await stored(store, null, { key: keyFor(shard) }, limit);
  },

  async 'admits exactly the limit of many parallel logins'(store) {
    const owner = randomKey();
    const records = Array.from({ length: 12 }, () => recordOf(owner));
    const results = await Promise.all(records.map((record) => store.createSession(record, refusing(3))));
    const admitted = records.filter((_, index) => results[index]?.created);
    assert.equal(admitted.length, 3);
    assertSame(keysOf(await store.listSessions(owner)), keysOf(admitted));
  },

  async 'keeps exactly the limit of many parallel logins, and reports each eviction once'(store) {
    const owner = randomKey();
    const records = Array.from({ length: 12 }, () => recordOf(owner));
    const results = await Promise.all(records.map((record) => store.createSession(record, evicting(3))));
    const evicted = results.flatMap((result) => (result.created ? result.evicted : []));
    const kept = await store.listSessions(owner);
    assert.equal(kept.length, 3);
    assertSame(keysOf([...kept, ...evicted]), keysOf(records));
  },
};
