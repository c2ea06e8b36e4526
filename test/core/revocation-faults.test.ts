import { MemoryStore, type SecurityManager } from 'nestjs-shiro';
import { describe, expect, it, vi } from 'vitest';
import { TableRealm, tokenOf } from '../support/accounts';
import { checkpoint } from '../support/clock';
import { loggedIn, managerOf } from '../support/manager';

const DAY = 24 * 60 * 60_000;
const down = new Error('connection refused');

describe('a login in flight on another instance', () => {
  /** Gives the status of bob's login, during whose password check `meanwhile` runs. */
  async function statusAfter(meanwhile: (other: SecurityManager, store: MemoryStore) => Promise<unknown>) {
    const [store, realm, point] = [new MemoryStore(), new TableRealm(), checkpoint()];
    realm.credentialsMatcher = { matches: () => point.pass().then(() => true) };
    const status = loggedIn(managerOf({ realms: [realm], store }), 'bob').then(
      () => 200,
      (error) => error.getStatus(),
    );
    await point.reached;
    await meanwhile(managerOf({ store }), store);
    point.release();
    return status;
  }

  const revokeWithoutNote = (other: SecurityManager, store: MemoryStore) => {
    vi.spyOn(store, 'createSession').mockRejectedValueOnce(down);
    return other.sessions.revokeAll('bob');
  };

  it('is refused when the store could not take the note of a revocation', async () => {
    expect(await statusAfter(revokeWithoutNote)).toBe(503);
  });

  it.each([-DAY, DAY])('is refused still when a new count of revocations has %d ms more to live', async (more) => {
    const status = await statusAfter(async (other, store) => {
      const { count, remaining } = await store.countAttempts('revocations', 0, 0);
      expect(count).toBe(1);
      await revokeWithoutNote(other, store);
      await store.countAttempts('revocations', 1, remaining + more);
    });
    expect(status).toBe(503);
  });

  it('is refused when the count of revocations has gone back, as after a failover', async () => {
    const [store, realm] = [new MemoryStore(), new TableRealm()];
    const manager = managerOf({ realms: [realm], store });
    for (const name of ['one', 'two']) await manager.sessions.revokeAll(name);
    realm.credentialsMatcher = { matches: () => store.countAttempts('revocations', -1, DAY).then(() => true) };
    await expect(loggedIn(manager, 'bob')).rejects.toMatchObject({ status: 503 });
  });
});

describe('revokeAll', () => {
  /** The staff knows both ann and bob as `desk`. */
  function start() {
    const store = new MemoryStore();
    const desk = { principal: 'desk' };
    const realms = [new TableRealm({ ann: {}, bob: {} }, 'site'), new TableRealm({ ann: desk, bob: desk }, 'staff')];
    return { store, manager: managerOf({ realms, store }) };
  }

  it("ends the sessions of all the users who share a second realm's principal", async () => {
    const { manager } = start();
    for (const name of ['ann', 'bob']) await loggedIn(manager, name);
    expect(await manager.sessions.revokeAll('desk')).toBe(2);
  });

  it('has no session to miss when the link to a second principal could not be stored', async () => {
    const { manager, store } = start();
    vi.spyOn(store, 'createSession').mockRejectedValueOnce(down);
    await expect(manager.createSubject().login(tokenOf('ann'))).rejects.toMatchObject({ status: 503 });
    expect(await manager.sessions.list('ann')).toEqual([]);
  });

  it("ends the user's own sessions when the links cannot be listed, and rejects", async () => {
    const { manager, store } = start();
    await loggedIn(manager, 'ann');
    vi.spyOn(store, 'listSessions').mockRejectedValueOnce(down);
    await expect(manager.sessions.revokeAll('ann')).rejects.toMatchObject({ status: 503 });
    expect(await manager.sessions.list('ann')).toEqual([]);
  });
});
