import { MemoryStore, UnauthenticatedError } from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { TableRealm, tokenOf } from '../support/accounts';
import { loggedIn, managerOf } from '../support/manager';

const admin = { realm: 'table', principal: 'admin' };
const ofLostRealm = { realm: 'gone', principal: 'admin' };

describe('a stored session', () => {
  /** Who bob is, once his stored session has been changed. */
  async function principalAfter(change: object) {
    const store = new MemoryStore();
    const subject = await loggedIn(managerOf({ store }), 'bob');
    const data = JSON.stringify({ v: 1, kind: 'session', identities: [admin], authenticated: true, ...change });
    await store.updateSession(subject.getSession().getHandle()!, { data });
    await subject.refresh();
    return subject.getPrincipal();
  }

  it('is read anew by refresh', async () => {
    expect(await principalAfter({})).toBe('admin');
  });

  it.each([
    { v: 2 },
    { kind: 'remember' },
    { kind: 'note' },
    { authenticated: 'false' },
    { identities: [] },
    { identities: [{ realm: 'table', principal: '' }] },
    { identities: [admin, { realm: 'table', principal: {} }] },
    { identities: [admin, ofLostRealm] },
    { identities: [ofLostRealm], runAs: [[admin]] },
    { runAs: [[ofLostRealm]] },
    { runAs: [[{ realm: 'table', principal: {} }]] },
    { runAs: [[]] },
  ])('opens nothing with %j', async (change) => {
    expect(await principalAfter(change)).toBeUndefined();
  });

  it('gives the grants of the last assumed user, whatever was cached for the earlier ones', async () => {
    const subject = await loggedIn(managerOf(), 'admin');
    for (const name of ['bob', 'alice', 'bob']) {
      await subject.runAs(name);
      await subject.refresh();
      expect([subject.getPrincipal(), subject.getGrants().roles]).toEqual([name, name === 'bob' ? [] : ['staff']]);
    }
  });

  it('gives no cleared grants of an assumed user, which another session had loaded', async () => {
    const realm = new TableRealm();
    const manager = managerOf({ realms: [realm] });
    const [first, second] = [await loggedIn(manager, 'bob'), await loggedIn(manager, 'bob')];
    for (const subject of [first, second]) await subject.runAs('alice');
    await first.refresh();
    realm.accounts.alice = {};
    await manager.clearCachedAuthorization('alice');
    await second.refresh();
    expect(second.getGrants().roles).toEqual([]);
  });

  it('keeps no change that was made to an assumed principal', async () => {
    const subject = await loggedIn(managerOf(), 'admin');
    await subject.runAs({ id: 'bob' });
    await subject.refresh();
    Object.assign(subject.getPrincipal()!, { id: 'alice' });
    await subject.refresh();
    expect(subject.getPrincipal()).toEqual({ id: 'bob' });
  });

  it('takes neither a write nor a runAs once it is revoked', async () => {
    const manager = managerOf();
    const subject = await loggedIn(manager, 'alice');
    await manager.sessions.revokeAll('alice');
    await expect(subject.getSession().setAttribute('a', 1)).rejects.toThrow(UnauthenticatedError);
    await expect(subject.runAs('admin')).rejects.toThrow(UnauthenticatedError);
    expect(subject.hasRole('admin')).toBe(false);
  });
});

describe('a subject without a session', () => {
  it('loses at refresh the grants that were cleared', async () => {
    const realm = new TableRealm();
    const manager = managerOf({ realms: [realm] });
    const subject = await manager.subjectFor('admin');
    realm.accounts.admin = { roles: ['staff'] };
    await manager.clearCachedAuthorization('admin');
    await subject.refresh();
    expect(subject.getGrants()).toEqual({ roles: ['staff'], permissions: [] });
  });

  it("puts nothing of a user's in a guest's session", async () => {
    const subject = managerOf().createSubject();
    await subject.login(tokenOf('alice'), { session: false });
    await expect(subject.getSession().setAttribute('iban', 'private')).rejects.toThrow(/may not start one/);
  });

  it('gets none from a login, if subjectFor made it', async () => {
    const manager = managerOf();
    await (await manager.subjectFor('bob')).login(tokenOf('alice'));
    expect(await manager.sessions.list('alice')).toEqual([]);
  });
});
