import { setTimeout as sleep } from 'node:timers/promises';
import { MemoryStore, SecurityUnavailableError } from 'nestjs-shiro';
import { expect, it } from 'vitest';
import { TableRealm } from '../support/accounts';
import { checkpoint } from '../support/clock';
import { loggedIn, managerOf } from '../support/manager';

const names = (count: number, prefix = 'user') => Array.from({ length: count }, (_, index) => `${prefix}${index}`);

/** Each user holds their own inbox, once `work` is done. */
function start(work: (name: string) => unknown, options = {}) {
  const realm = new TableRealm();
  const calls = { running: 0, most: 0 };
  realm.doGetAuthorizationInfo = async (name: string) => {
    calls.most = Math.max(calls.most, ++calls.running);
    try {
      await work(name);
    } finally {
      calls.running--;
    }
    return { permissions: [`inbox:${name}`] };
  };
  const manager = managerOf({ realms: [realm], ...options });
  const load = (name: string) =>
    manager.subjectFor(name).then(
      (subject) => subject.isPermitted(`inbox:${name}`),
      (error) => error,
    );
  return { manager, calls, load, loadAll: (all: string[]) => Promise.all(all.map(load)) };
}

it('5,000 users reload a few at a time after everyone is cleared, and none is refused', async () => {
  const { manager, calls, loadAll } = start(() => sleep(1));
  await loadAll(names(100));
  await manager.clearCachedAuthorization();
  expect(new Set(await loadAll(names(5000)))).toEqual(new Set([true]));
  expect(calls.most).toBeLessThanOrEqual(64);
});

it('the wait in line does not count toward realmTimeout', async () => {
  const { calls, loadAll } = start(() => sleep(50), { realmTimeout: 1000, cache: { maxParallelLoads: 2 } });
  expect(new Set(await loadAll(names(50)))).toEqual(new Set([true]));
  expect(calls.most).toBe(2);
});

it('a frozen realm gives all who wait a 503 without being asked for each, and then recovers', async () => {
  let isFrozen = true;
  const { calls, loadAll } = start(() => isFrozen && new Promise(() => {}), { realmTimeout: 100 });
  for (const result of await loadAll(names(2000))) expect(result).toBeInstanceOf(SecurityUnavailableError);
  expect(calls.most).toBeLessThanOrEqual(64);
  isFrozen = false;
  expect(new Set(await loadAll(names(100)))).toEqual(new Set([true]));
});

it('a few loads that hang keep nobody else out', async () => {
  const hang = checkpoint();
  const { loadAll } = start((name) => name.startsWith('stuck') && hang.pass(), { cache: { maxParallelLoads: 2 } });
  const stuck = loadAll(names(2, 'stuck'));
  await hang.reached;
  expect(await loadAll(names(3))).toEqual([true, true, true]);
  hang.release();
  expect(await stuck).toEqual([true, true]);
});

it('one load that times out fails nobody else while the realm answers', async () => {
  const options = { realmTimeout: 500, cache: { maxParallelLoads: 2 } };
  const { loadAll } = start((name) => (name === 'stuck' ? new Promise(() => {}) : sleep(20)), options);
  const [stuck, ...others] = await loadAll(['stuck', ...names(40)]);
  expect(stuck).toBeInstanceOf(SecurityUnavailableError);
  expect(new Set(others)).toEqual(new Set([true]));
});

it("a realm may ask for another user's grants, while that user waits in line", async () => {
  const options = { realmTimeout: 900, cache: { maxParallelLoads: 1 } };
  const { manager, loadAll } = start(async (name): Promise<unknown> => {
    await sleep(5);
    return name !== 'boss' && manager.subjectFor('boss');
  }, options);
  expect(await loadAll(['deputy0', 'deputy1', 'boss'])).toEqual([true, true, true]);
});

it('grants that are cleared while their load waits in line are loaded again', async () => {
  const line = checkpoint();
  const asked: string[] = [];
  const { manager, load } = start((name) => (asked.push(name), line.pass()), { cache: { maxParallelLoads: 1 } });
  const loads = [load('ann'), load('bob')];
  await line.reached;
  await manager.clearCachedAuthorization('bob');
  line.release();
  await Promise.all(loads);
  await load('bob');
  expect(asked).toEqual(['ann', 'bob', 'bob']);
});

it("a change to one request's principal reaches no other request of the session", async () => {
  const principal = JSON.parse('{ "id": "ann", "teams": [{ "name": "sales" }], "__proto__": { "admin": true } }');
  const manager = managerOf({ realms: [new TableRealm({ ann: { principal } })] });
  const subject = await loggedIn(manager, 'ann');
  for (let request = 0; request < 3; request++) {
    const seen = subject.getPrincipal() as any;
    expect([JSON.stringify(seen), seen.admin]).toEqual([JSON.stringify(principal), undefined]);
    seen.teams[0].name = 'board';
    seen.id = 'admin';
    await subject.refresh();
  }
});

it('a realm that fails slowly empties the line as a frozen one does', async () => {
  let asked = 0;
  const fail = () => (asked++, sleep(30).then(() => Promise.reject(new Error('no connection'))));
  const { loadAll } = start(fail, { realmTimeout: 200, cache: { maxParallelLoads: 2 } });
  for (const result of await loadAll(names(200))) expect(result).toBeInstanceOf(SecurityUnavailableError);
  expect(asked).toBeLessThan(30);
});

it('slow loads never number more than twice maxParallelLoads', async () => {
  const { calls, loadAll } = start((name) => name < 'user2' && sleep(2400 - 1000 * Number(name.at(-1))), {
    cache: { maxParallelLoads: 1 },
  });
  expect(await loadAll(names(3))).toEqual([true, true, true]);
  expect(calls.most).toBe(2);
});

it('grants in the shared cache do not wait for the realm', async () => {
  const entries = new Map();
  const manager = {
    get: async (key: string) => entries.get(key),
    set: async (key: string, text: string) => entries.set(key, text),
  };
  const options = {
    store: Object.assign(new MemoryStore(), { shared: true }),
    cache: { manager, maxParallelLoads: 1 },
  };
  await start(() => {}, options).load('warm');
  const hang = checkpoint();
  const { load, loadAll } = start(hang.pass, options);
  const cold = loadAll(names(3));
  await hang.reached;
  expect(await load('warm')).toBe(true);
  hang.release();
  expect(await cold).toEqual([true, true, true]);
});

it('a session that ends while it waits for its grants is not served', async () => {
  let wait: (() => unknown) | undefined = undefined;
  const { manager } = start(() => wait?.());
  const bob = await loggedIn(manager, 'bob');
  await manager.clearCachedAuthorization();
  wait = () => manager.sessions.revokeAll('bob').then(() => sleep(1100));
  await bob.refresh();
  expect([bob.getPrincipal(), bob.isPermitted('inbox:bob')]).toEqual([undefined, false]);
});
