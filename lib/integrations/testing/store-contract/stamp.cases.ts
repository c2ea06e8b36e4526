import assert from 'node:assert/strict';
import type { SecurityStore } from '../../../store/security.store';
import { assertSame, type Cases, caseTwins, inParallel, randomKey, stored } from './fixtures';

async function stampOf(store: SecurityStore, topic: string): Promise<string> {
  const [stamp] = (await store.read(null, [topic])).stamps;
  assert.ok(typeof stamp === 'string' && stamp !== '', 'A stamp should be a non-empty string.');
  return stamp;
}

export const STAMP_CASES: Cases = {
  async 'gives each topic a stamp of its own, and keeps it'(store) {
    const [first, second] = [randomKey(), randomKey()];
    const stamp = await stampOf(store, first);
    assert.notEqual(await stampOf(store, second), stamp);
    assert.equal(await stampOf(store, first), stamp);
  },

  async 'gives the session and the stamps together, in the order asked'(store) {
    const owner = randomKey();
    const record = await stored(store, owner);
    const [known, unknown] = [randomKey(), randomKey()];
    const knownStamp = await stampOf(store, known);
    const result = await store.read(record.key, [unknown, known, owner, unknown]);
    const unknownStamp = await stampOf(store, unknown);
    const stamps = [unknownStamp, knownStamp, await stampOf(store, owner), unknownStamp];
    assertSame(result, { session: record, stamps });
  },

  async 'never gives an earlier stamp again'(store) {
    const topic = randomKey();
    const seen = new Set<string>();
    for (let round = 0; round < 20; round++) {
      await store.invalidate(topic);
      seen.add(await stampOf(store, topic));
    }
    assert.equal(seen.size, 20);
  },

  async 'invalidates one topic only, by letter case'(store) {
    const [lower, upper] = caseTwins(randomKey().padEnd(64, '_-'));
    const before = [await stampOf(store, lower), await stampOf(store, upper)];
    await store.invalidate(upper);
    assert.equal(await stampOf(store, lower), before[0]);
    assert.notEqual(await stampOf(store, upper), before[1]);
  },

  async 'keeps a session, a topic and a count of the same name apart'(store) {
    const record = await stored(store, randomKey());
    const stamp = await stampOf(store, record.key);
    await store.countAttempts(record.key, 1, 60_000);
    await store.clearAttempts(record.key);
    assertSame(await store.read(record.key, [record.key]), { session: record, stamps: [stamp] });
    await store.invalidate(record.key);
    assertSame((await store.read(record.key, [])).session, record);
  },

  async 'gives parallel first readers the same stamp'(store) {
    const topic = randomKey();
    assert.equal(new Set(await inParallel(10, () => stampOf(store, topic))).size, 1);
  },

  async 'changes the stamp once an invalidation has resolved, whatever races it'(store) {
    const topic = randomKey();
    await inParallel(6, async () => {
      for (let round = 0; round < 5; round++) {
        const before = await stampOf(store, topic);
        await store.invalidate(topic);
        assert.notEqual(await stampOf(store, topic), before);
      }
    });
  },
};
