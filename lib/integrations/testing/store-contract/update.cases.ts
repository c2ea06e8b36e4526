import assert from 'node:assert/strict';
import {
  assertSame,
  attributesIn,
  type Cases,
  inParallel,
  keysOf,
  MINUTE,
  outlast,
  randomKey,
  sessionIn,
  setAttribute,
  stored,
} from './fixtures';

const ODD_NAMES = [
  '__proto__',
  'constructor',
  'toString',
  '',
  ' ',
  'a',
  'A',
  'a ',
  '1',
  '01',
  'a.b[0]',
  '"\\/\'',
  ':key $1 ?',
  '\0\n',
  'é',
  'e\u0301',
  '😀',
  'x'.repeat(128),
];

export const UPDATE_CASES: Cases = {
  async 'changes only what is named'(store) {
    const record = await stored(store, randomKey(), { data: '{"a":"é/😀"}', attributes: { a: '1' } });
    let expected = record;
    for (const change of [{}, { lastAccessAt: record.lastAccessAt + 5 }, { timeout: MINUTE }, { data: '[]' }]) {
      assertSame(await store.updateSession(record.key, change), { status: 'updated' });
      expected = { ...expected, ...change };
      assertSame(await sessionIn(store, record), expected);
    }
  },

  async 'keeps large times exact'(store) {
    const timeout = Number.MAX_SAFE_INTEGER - 1;
    const record = await stored(store, randomKey(), { timeout, deadline: timeout });
    await store.updateSession(record.key, { data: '1' });
    assertSame(await sessionIn(store, record), { ...record, data: '1' });
  },

  async 'never moves the last access back'(store) {
    const record = await stored(store, randomKey());
    await inParallel(10, (index) => store.updateSession(record.key, { lastAccessAt: record.lastAccessAt + 5 - index }));
    assertSame(await sessionIn(store, record), { ...record, lastAccessAt: record.lastAccessAt + 5 });
  },

  async 'extends a life by a touch or a longer timeout, but not past the deadline'(store) {
    const end = Date.now() + 2000;
    const nearlyIdle = { lastAccessAt: end - MINUTE, timeout: MINUTE };
    const [touched, lengthened, limited] = await Promise.all([
      stored(store, randomKey(), nearlyIdle),
      stored(store, randomKey(), nearlyIdle),
      stored(store, randomKey(), { ...nearlyIdle, deadline: end }),
    ]);
    await Promise.all([
      store.updateSession(touched.key, { lastAccessAt: Date.now() }),
      store.updateSession(lengthened.key, { timeout: 5 * MINUTE }),
      store.updateSession(limited.key, { lastAccessAt: Date.now() }),
    ]);
    await outlast(end - Date.now());
    for (const record of [touched, lengthened]) {
      assertSame(await attributesIn(store, record), {});
      assertSame(keysOf(await store.listSessions(record.owner ?? '')), [record.key]);
    }
    assert.equal(await sessionIn(store, limited), null);
  },

  async 'ends a life by a timeout that has passed already'(store) {
    const owner = randomKey();
    const record = await stored(store, owner, { lastAccessAt: Date.now() - MINUTE });
    assertSame(await store.updateSession(record.key, { timeout: 1 }), { status: 'updated' });
    assert.equal(await sessionIn(store, record), null);
    assertSame(await store.listSessions(owner), []);
  },

  async 'sets, replaces and removes an attribute, and tells what it held'(store) {
    const record = await stored(store, null);
    assertSame(await setAttribute(store, record, 'a', '""'), { status: 'updated' });
    assertSame(await setAttribute(store, record, 'a', 'null'), { status: 'updated', previous: '""' });
    assertSame(await attributesIn(store, record), { a: 'null' });
    assertSame(await setAttribute(store, record, 'a', null), { status: 'updated', previous: 'null' });
    assertSame(await setAttribute(store, record, 'a', null), { status: 'updated' });
    assertSame(await sessionIn(store, record), record);
  },

  async 'takes any text as the name of an attribute'(store) {
    const attributes = Object.fromEntries(ODD_NAMES.map((name) => [name, JSON.stringify(name)]));
    const [created, updated] = [await stored(store, null, { attributes }), await stored(store, null)];
    for (const name of ODD_NAMES) {
      assertSame(await setAttribute(store, updated, name, JSON.stringify(name)), { status: 'updated' });
    }
    assertSame(await attributesIn(store, updated), attributes);
    for (const name of ODD_NAMES) {
      assertSame(await setAttribute(store, created, name, null), { status: 'updated', previous: JSON.stringify(name) });
    }
    assertSame(await attributesIn(store, created), {});
  },

  async 'writes nothing when a new attribute would pass the count'(store) {
    const record = await stored(store, randomKey(), { attributes: { a: '1', b: '2' } });
    const attribute = { name: 'c', value: '3', maxCount: 2 };
    assertSame(await store.updateSession(record.key, { attribute, data: '1', timeout: MINUTE }), { status: 'full' });
    assertSame(await sessionIn(store, record), record);
    assertSame(await setAttribute(store, record, 'a', '4', 2), { status: 'updated', previous: '1' });
    assertSame(await setAttribute(store, record, 'c', null, 2), { status: 'updated' });
    await setAttribute(store, record, 'b', null, 2);
    assertSame(await setAttribute(store, record, 'c', '3', 2), { status: 'updated' });
  },

  async 'keeps all of many parallel writes to different attributes and fields'(store) {
    const record = await stored(store, randomKey());
    const lastAccessAt = record.lastAccessAt + 1;
    await Promise.all([
      store.updateSession(record.key, { data: '1' }),
      inParallel(20, (index) => setAttribute(store, record, `a${index}`, `${index}`)),
      store.updateSession(record.key, { lastAccessAt }),
    ]);
    const attributes = Object.fromEntries(Array.from({ length: 20 }, (_, index) => [`a${index}`, `${index}`]));
    assertSame(await sessionIn(store, record), { ...record, data: '1', lastAccessAt, attributes });
  },

  async 'holds the count of attributes under parallel writes'(store) {
    const record = await stored(store, null);
    const results = await inParallel(12, (index) => setAttribute(store, record, `a${index}`, '1', 5));
    assert.equal(results.filter(({ status }) => status === 'updated').length, 5);
    assert.equal(Object.keys(await attributesIn(store, record)).length, 5);
  },

  async 'gives an attribute to exactly one of many parallel removals'(store) {
    const record = await stored(store, null, { attributes: { once: '"code"' } });
    const results = await inParallel(12, () => setAttribute(store, record, 'once', null));
    assertSame(
      results.flatMap((result) => (result.status === 'updated' ? (result.previous ?? []) : result.status)),
      ['"code"'],
    );
  },

  async 'does not bring an ended session back'(store) {
    for (const tombstone of [undefined, 'revoked'] as const) {
      const owner = randomKey();
      const record = await stored(store, owner);
      await store.endSession(record.key, tombstone);
      assertSame(await store.updateSession(record.key, { lastAccessAt: Date.now(), data: '1' }), { status: 'gone' });
      assertSame(await setAttribute(store, record, 'a', '1'), { status: 'gone' });
      assert.equal(await sessionIn(store, record), tombstone ?? null);
      assertSame(await store.listSessions(owner), []);
    }
  },

  async 'does not bring a session back by writes that race its end'(store) {
    for (const position of [0, 3, 6]) {
      const owner = randomKey();
      const record = await stored(store, owner);
      await inParallel<unknown>(8, (index) =>
        index === position ? store.endSession(record.key) : setAttribute(store, record, `a${index}`, '1'),
      );
      assert.equal(await sessionIn(store, record), null);
      assertSame(await store.listSessions(owner), []);
    }
  },
};
