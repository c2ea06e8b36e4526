import assert from 'node:assert/strict';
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

export const SESSION_CASES: Cases = {
  async 'says whether it is shared'(store) {
    assert.equal(typeof store.shared, 'boolean');
  },

  async 'gives a record back as it was stored'(store) {
    const owner = randomKey();
    const record = await stored(store, owner, {
      remember: keyFor(owner),
      data: '{ "z": [1.50, {}, []], "a": "é😀\\u0000\\ud800/\'" }',
      attributes: { cart: '[1, 2]', empty: '""', nothing: 'null' },
    });
    assertSame(await store.read(record.key, []), { session: record, stamps: [] });
    assertSame(await store.listSessions(owner), [record]);
  },

  async 'keeps an anonymous session'(store) {
    const record = await stored(store, null);
    assertSame(await sessionIn(store, record), record);
    assertSame(await store.endSession(record.key), record);
    assert.equal(await sessionIn(store, record), null);
  },

  async 'keeps a record of a megabyte'(store) {
    const value = JSON.stringify('é"'.repeat(4000));
    const attributes = Object.fromEntries(Array.from({ length: 64 }, (_, index) => [`a${index}`, value]));
    const record = await stored(store, randomKey(), { attributes });
    assertSame(await sessionIn(store, record), record);
  },

  async 'knows nothing of an unknown key or owner'(store) {
    assertSame(await store.read(keyFor(null), []), { session: null, stamps: [] });
    assertSame(await store.read(null, []), { session: null, stamps: [] });
    assertSame(await store.listSessions(randomKey()), []);
  },

  async 'tells keys apart by letter case'(store) {
    const owner = randomKey();
    const [lower, upper] = caseTwins(keyFor(owner));
    const first = await stored(store, owner, { key: lower, data: '1' });
    assert.equal(await sessionIn(store, { key: upper }), null);
    await stored(store, owner, { key: upper, data: '2' });
    await store.endSession(upper);
    assertSame(await sessionIn(store, first), first);
  },

  async 'tells owners apart by letter case'(store) {
    const [lower, upper] = caseTwins(randomKey());
    const record = await stored(store, lower);
    await stored(store, upper, {}, { max: 1, onLimit: 'evictOldest' });
    assertSame(await store.listSessions(lower), [record]);
  },

  async 'treats a record as absent after its idle time or its deadline'(store) {
    const owner = randomKey();
    const records = [
      await stored(store, owner, { timeout: BRIEF }),
      await stored(store, owner, { deadline: Date.now() + BRIEF }),
      await stored(store, owner, { lastAccessAt: Date.now() - 11 * MINUTE }),
      await stored(store, null, { timeout: BRIEF }),
    ];
    await outlast(BRIEF);
    assertSame(await store.listSessions(owner), []);
    for (const record of records) {
      assertSame(await store.updateSession(record.key, { lastAccessAt: Date.now() }), { status: 'gone' });
      assert.equal(await store.endSession(record.key, 'revoked'), null);
      assert.equal(await sessionIn(store, record), null);
    }
  },

  async 'lists the records of every group, earliest first'(store) {
    const owner = randomKey();
    const now = Date.now();
    const second = await stored(store, owner, { createdAt: now - 2, group: 'remember', timeout: 2 * MINUTE });
    const third = await stored(store, owner, { createdAt: now - 1, timeout: MINUTE });
    const first = await stored(store, owner, { createdAt: now - 3 });
    await stored(store, owner.slice(0, 2) + randomKey().slice(2));
    assertSame(await store.listSessions(owner), [first, second, third]);
  },

  async 'still lists a long-lived record when a later, short-lived one has run out'(store) {
    const owner = randomKey();
    const lasting = await stored(store, owner);
    await stored(store, owner, { timeout: BRIEF });
    await outlast(BRIEF);
    assertSame(await store.listSessions(owner), [lasting]);
  },

  async 'ends one session, and gives its latest record'(store) {
    const owner = randomKey();
    const [record, other] = [await stored(store, owner), await stored(store, owner)];
    await store.updateSession(record.key, { data: '1' });
    assertSame(await store.endSession(record.key), { ...record, data: '1' });
    assert.equal(await sessionIn(store, record), null);
    assert.equal(await store.endSession(record.key), null);
    assertSame(await store.listSessions(owner), [other]);
  },

  async 'leaves a tombstone, which a second end does not change'(store) {
    for (const tombstone of ['revoked', 'replaced'] as const) {
      const owner = randomKey();
      const record = await stored(store, owner);
      assertSame(await store.endSession(record.key, tombstone), record);
      assert.equal(await store.endSession(record.key), null);
      assert.equal(await store.endSession(record.key, 'revoked'), null);
      assert.equal(await sessionIn(store, record), tombstone);
      assertSame(await store.listSessions(owner), []);
    }
  },

  async 'leaves no tombstone for an unknown key'(store) {
    const key = keyFor(null);
    assert.equal(await store.endSession(key, 'revoked'), null);
    assert.equal(await sessionIn(store, { key }), null);
  },

  async 'drops a tombstone when the session would have run out'(store) {
    const record = await stored(store, randomKey(), { timeout: 3 * BRIEF });
    await store.endSession(record.key, 'revoked');
    await outlast(3 * BRIEF);
    assert.equal(await sessionIn(store, record), null);
  },

  async 'gives the record to exactly one of many parallel ends'(store) {
    const record = await stored(store, randomKey());
    const ended = await inParallel(10, () => store.endSession(record.key, 'revoked'));
    assertSame(ended.filter(Boolean), [record]);
  },

  async 'ends many at once as it ends one, if it has endSessions'(store) {
    if (!store.endSessions) return;
    for (const tombstone of ['revoked', undefined] as const) {
      const owner = randomKey();
      const [first, second] = [await stored(store, owner), await stored(store, owner)];
      const [ended, spared] = [await stored(store, owner), await stored(store, owner)];
      await store.endSession(ended.key, 'replaced');
      const unknown = { key: keyFor(owner) };
      const keys = [first, second, ended, unknown].map(({ key }) => key);
      assertSame(keysOf(await store.endSessions(keys, tombstone)), keysOf([first, second]));
      const left = await Promise.all([first, second, ended, unknown].map((record) => sessionIn(store, record)));
      assertSame(left, [tombstone ?? null, tombstone ?? null, 'replaced', null]);
      assertSame(await store.listSessions(owner), [spared]);
    }
  },

  async 'lists all of ten parallel logins, so that all can be revoked'(store) {
    const owner = randomKey();
    const records = Array.from({ length: 10 }, () => recordOf(owner));
    await Promise.all(records.map((record) => store.createSession(record, { max: 1000, onLimit: 'evictOldest' })));
    const listed = await store.listSessions(owner);
    assertSame(keysOf(listed), keysOf(records));
    await Promise.all(listed.map(({ key }) => store.endSession(key, 'revoked')));
    for (const record of records) assert.equal(await sessionIn(store, record), 'revoked');
  },
};
