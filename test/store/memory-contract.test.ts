import { MemoryStore } from 'nestjs-shiro';
import { describeStoreContract } from 'nestjs-shiro/testing';
import { describe, expect, it } from 'vitest';

describeStoreContract('memory', () => new MemoryStore(), { describe, it });

describe('describeStoreContract', () => {
  async function failuresOf(spoil: (store: any, real: MemoryStore) => void) {
    const runs: Promise<string[]>[] = [];
    const createStore = () => {
      const real = new MemoryStore();
      const store = Object.create(real);
      spoil(store, real);
      return store;
    };
    describeStoreContract('a faulty store', createStore, {
      describe: (_title, suite) => suite(),
      it: (title, test) =>
        runs.push(
          test().then(
            () => [],
            () => [title],
          ),
        ),
    });
    return (await Promise.all(runs)).flat();
  }

  it('catches a store that checks the limit and writes in two steps', async () => {
    const failures = await failuresOf((store, real) => {
      store.createSession = async (record: any, limit: any) => {
        const hasRoom = (await real.listSessions(record.owner)).length < limit?.max;
        return real.createSession(record, hasRoom ? undefined : limit);
      };
    });
    expect(failures).toEqual([
      expect.stringMatching(/^admits exactly the limit/),
      expect.stringMatching(/^keeps exactly the limit/),
    ]);
  });

  it('catches a store that ignores letter case', async () => {
    const failures = await failuresOf((store, real) => {
      store.clearAttempts = (key: string) => real.clearAttempts(key.toLowerCase());
      store.countAttempts = (key: string, add: 1, window: number) => real.countAttempts(key.toLowerCase(), add, window);
    });
    expect(failures).toEqual(['clears one count only, by letter case']);
  });

  it('asks for a runner where there are no globals', () => {
    expect(() => describeStoreContract('memory', () => new MemoryStore())).toThrow('Pass { describe, it }');
  });
});
