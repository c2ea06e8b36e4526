import assert from 'node:assert/strict';
import { assertSame, BRIEF, type Cases, caseTwins, inParallel, MINUTE, outlast, randomKey } from './fixtures';

const ABSENT = { count: 0, remaining: 0 };

export const ATTEMPT_CASES: Cases = {
  async 'counts up and down, and reads without counting'(store) {
    const key = randomKey();
    const counts = [];
    for (const add of [1, 1, 0, 1, -1, 0] as const) {
      const { count, remaining } = await store.countAttempts(key, add, MINUTE);
      assert.ok(remaining > MINUTE / 2 && remaining <= MINUTE, `${remaining} ms should be nearly a minute.`);
      counts.push(count);
    }
    assertSame(counts, [1, 2, 2, 3, 2, 2]);
  },

  async 'starts no count by a read or a subtraction'(store) {
    const key = randomKey();
    assertSame(await store.countAttempts(key, 0, MINUTE), ABSENT);
    assertSame(await store.countAttempts(key, -1, MINUTE), ABSENT);
    assert.equal((await store.countAttempts(key, 1, MINUTE)).count, 1);
  },

  async 'measures the window from the first addition'(store) {
    const key = randomKey();
    await store.countAttempts(key, 1, MINUTE);
    await outlast(BRIEF);
    for (const add of [1, -1, 0] as const) {
      assert.ok((await store.countAttempts(key, add, 10 * MINUTE)).remaining <= MINUTE - BRIEF);
    }
  },

  async 'forgets a count after the window'(store) {
    const [read, added] = [randomKey(), randomKey()];
    for (const key of [read, added, added]) await store.countAttempts(key, 1, BRIEF);
    await outlast(BRIEF);
    assertSame(await store.countAttempts(read, 0, BRIEF), ABSENT);
    const { count, remaining } = await store.countAttempts(added, 1, MINUTE);
    assert.equal(count, 1);
    assert.ok(remaining > MINUTE / 2);
  },

  async 'forgets a count that falls to 0, and its window'(store) {
    const key = randomKey();
    await store.countAttempts(key, 1, MINUTE);
    assertSame(await store.countAttempts(key, -1, MINUTE), ABSENT);
    assert.ok((await store.countAttempts(key, 1, 10 * MINUTE)).remaining > MINUTE);
  },

  async 'clears one count only, by letter case'(store) {
    const [lower, upper] = caseTwins(randomKey().padEnd(64, '_-'));
    await store.clearAttempts(lower);
    for (const key of [lower, upper]) assert.equal((await store.countAttempts(key, 1, MINUTE)).count, 1);
    await store.clearAttempts(upper);
    assertSame(await store.countAttempts(upper, 0, MINUTE), ABSENT);
    assert.equal((await store.countAttempts(lower, 0, MINUTE)).count, 1);
  },

  async 'gives each of many parallel additions a count of its own'(store) {
    const key = randomKey();
    const results = await inParallel(20, () => store.countAttempts(key, 1, MINUTE));
    assertSame(
      results.map(({ count }) => count).sort((a, b) => a - b),
      results.map((_, index) => index + 1),
    );
  },

  async 'comes back to 0 after parallel additions and subtractions'(store) {
    const key = randomKey();
    await inParallel(10, async () => {
      assert.ok((await store.countAttempts(key, 1, MINUTE)).count > 0);
      await store.countAttempts(key, -1, MINUTE);
    });
    assertSame(await store.countAttempts(key, 0, MINUTE), ABSENT);
  },
};
