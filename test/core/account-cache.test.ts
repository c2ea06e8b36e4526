import {
  DisabledAccountError,
  ExpiredCredentialsError,
  LockedAccountError,
  MemoryStore,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { PASSWORD, TableRealm } from '../support/accounts';
import { loggedIn, managerOf } from '../support/manager';

const cache = { authentication: true };

describe('a cached account', () => {
  it("is never another user's", async () => {
    const manager = managerOf({ cache });
    await loggedIn(manager, 'admin');
    expect((await loggedIn(manager, 'bob')).getPrincipal()).toBe('bob');
  });

  it('does not answer for a token that carries a tenant', async () => {
    class TenantToken extends UsernamePasswordToken {
      tenant = '';
    }
    const realm = new TableRealm();
    realm.doGetAuthenticationInfo = ({ tenant, username }: any) => ({
      principal: `${username}@${tenant}`,
      credentials: PASSWORD,
    });
    const subject = managerOf({ realms: [realm], cache }).createSubject();
    for (const tenant of ['acme', 'globex']) {
      await subject.login(Object.assign(new TenantToken('ann', PASSWORD), { tenant }));
      expect(subject.getPrincipal()).toBe(`ann@${tenant}`);
    }
  });

  it('goes when its hash is upgraded', async () => {
    const realm = Object.assign(new TableRealm({ ann: { credentials: 'weak' } }), {
      upgradeCredentials: (name: string, hash: string) => void (realm.accounts[name].credentials = hash),
    });
    const checked: unknown[] = [];
    realm.credentialsMatcher = {
      matches: (_: unknown, { credentials }: any) => checked.push(credentials) > 0,
      rehash: (_: unknown, { credentials }: any) => (credentials === 'weak' ? 'strong' : undefined),
    };
    const manager = managerOf({ realms: [realm], cache });
    for (let round = 0; round < 2; round++) await loggedIn(manager, 'ann');
    expect(checked).toEqual(['weak', 'strong']);
  });
});

describe('a cache that instances share', () => {
  function instances(realm: TableRealm) {
    const [store, entries] = [new MemoryStore(), new Map<string, string>()];
    const manager = {
      get: async (key: string) => entries.get(key),
      set: async (key: string, text: string) => entries.set(key, text),
    };
    return [0, 1].map(() => managerOf({ realms: [realm], store, cache: { ...cache, manager } }));
  }

  it('gives no grants that were cleared', async () => {
    const realm = new TableRealm();
    const [a, b] = instances(realm);
    await a.subjectFor('admin');
    realm.accounts.admin = {};
    await a.clearCachedAuthorization('admin');
    expect((await b.subjectFor('admin')).getGrants()).toEqual({ roles: [], permissions: [] });
  });

  it.each([
    ['locked', LockedAccountError],
    ['disabled', DisabledAccountError],
    ['credentialsExpired', ExpiredCredentialsError],
  ])('keeps the flag %s of an account', async (flag, error) => {
    const realm = new TableRealm({ ann: { [flag]: true } });
    for (const manager of instances(realm)) await expect(loggedIn(manager, 'ann')).rejects.toThrow(error);
    expect(realm.calls.authentication).toBe(1);
  });
});
