import { SimpleAccountRealm } from 'nestjs-shiro';
import { ActiveDirectoryRealm, type ActiveDirectoryRealmOptions } from 'nestjs-shiro/ldap';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { PASSWORD } from '../support/accounts';
import { bootLog, INVALID, OUTAGE, through } from './support/logins';
import { describeWithSamba, DOMAIN, type Samba, startSamba, USERS } from './support/samba';

const SYSTEM = { systemUsername: 'reader', systemPassword: PASSWORD };
const DISABLED = '514';
const LONG_AGO = '130000000000000000';

describeWithSamba('Active Directory', () => {
  let samba: Samba;
  const realmOf = (options: Partial<ActiveDirectoryRealmOptions> = SYSTEM) =>
    new ActiveDirectoryRealm({ url: samba.url, tlsOptions: { ca: samba.ca }, searchBase: DOMAIN, ...options });

  beforeAll(async () => {
    samba = await startSamba();
    const { addUser, addGroup, editor } = samba;
    await addUser('reader');
    const ann = await addUser(
      'Ann',
      { userPrincipalName: 'ann.lee@example.test', displayName: 'Annie' },
      'Lee\\, Ann (HQ)',
    );
    await addUser('bob', { userPrincipalName: 'ann@partner.test' });
    await addUser('disabled', { userAccountControl: DISABLED });
    await addUser('ended', { accountExpires: LONG_AGO });
    await editor.set(await addUser('reset'), 'pwdLastSet', '0');
    await addUser('desk$', { objectClass: 'computer', userAccountControl: '4096' }, 'desk');
    await addGroup('Staff', await addGroup('Sales\\, East', ann));
    await addGroup('Everybody', `CN=Domain Users,${USERS}`);
  }, 240_000);
  afterAll(() => samba?.stop());

  describe.each([
    ['with a system account', SYSTEM],
    ['without one', {}],
  ])('%s', (_, options) => {
    it('gives one principal for every form of a name', async () => {
      const { principalOf, outcome } = through(realmOf(options));
      const ann = await principalOf('Ann');
      expect(ann).toEqual({ id: 'Ann', entryId: expect.stringMatching(/^[\da-f]{32}$/) });
      for (const name of [' ANN ', 'OFFICE\\ann', 'office\\ANN', 'ann@CORP.example.test', 'Ann.Lee@example.test']) {
        expect(await principalOf(name), name).toEqual(ann);
        expect(await outcome(name, 'wrong'), name).toBe(INVALID);
      }
    });

    it("never takes another domain's name, a pattern, a DN or a computer for a user", async () => {
      const { outcome, logger } = through(realmOf(options));
      const names = [
        'OTHER\\ann',
        'CORP\\ann',
        'ann@other.test',
        'ann@example.test',
        'OFFICE\\OFFICE\\ann',
        '\\ann',
        'ann@',
        'a*',
        '*@*',
        '*\\ann',
        'ann)(cn=*',
        'Annie',
        `CN=bob,${USERS}`,
        'PLAIN',
        'desk$',
        ' ',
      ];
      for (const name of names) expect(await outcome(name), name).toBe(INVALID);
      expect(await outcome('ann', '')).toBe(INVALID);
      expect(await outcome('ann@partner.test')).toBe('bob');
      expect(logger.text('error')).toBe('');
    });

    it('tries a bare name with principalSuffix', async () => {
      expect(
        await through(
          realmOf({
            ...options,
            systemUsername: 'systemUsername' in options ? 'OFFICE\\reader' : undefined,
            principalSuffix: '@example.test',
          }),
        ).outcome('ann.lee'),
      ).toBe('Ann');
    });

    it.each([
      ['disabled', 'ACCOUNT_DISABLED'],
      ['ended', 'ACCOUNT_DISABLED'],
      ['reset', 'CREDENTIALS_EXPIRED'],
    ])('tells the state of the account %s only after the right password', async (name, code) => {
      const { outcome } = through(realmOf(options));
      expect([await outcome(name, 'wrong'), await outcome(name)]).toEqual([INVALID, code]);
    });

    it('counts the failures of all three forms together', async () => {
      const { outcome } = through(realmOf(options), { throttle: { maxAttempts: 3 } });
      for (const name of ['ann', 'OFFICE\\Ann', 'ann@corp.example.test'])
        expect(await outcome(name, 'wrong')).toBe(INVALID);
      expect([await outcome('office\\ann'), await outcome('bob')]).toEqual(['TOO_MANY_ATTEMPTS', 'bob']);
    });

    it("lets no other account's login forgive them", async () => {
      const realm = realmOf(options);
      const local = new SimpleAccountRealm([{ username: 'ann@home.test', password: 'local' }]);
      const { outcome } = through(realm, { realms: [realm, local], throttle: { maxAttempts: 2 } });
      await outcome('ann', 'wrong');
      expect([await outcome('ann@partner.test'), await outcome('ann@home.test', 'local')]).toEqual(['bob', undefined]);
      await outcome('ann', 'wrong');
      expect(await outcome('ann')).toBe('TOO_MANY_ATTEMPTS');
    });
  });

  it('gives roles for nested groups and the primary group', async () => {
    const groupRolesMap = {
      'cn=sales\\2C east, cn=users, dc=corp, dc=example, dc=test': 'sales',
      [`CN=Staff,${USERS}`]: 'staff',
      [`CN=Domain Users,${USERS}`]: 'user',
      [`CN=Everybody,${USERS}`]: 'everybody',
      [`CN=Domain Admins,${USERS}`]: 'admin',
    };
    const { rolesOf, principalOf, realm } = through(realmOf({ ...SYSTEM, groupRolesMap }));
    expect(await rolesOf(await principalOf('ann'))).toEqual(['everybody', 'sales', 'staff', 'user']);
    expect(await rolesOf('bob')).toEqual(['everybody', 'user']);
    expect(await through(realmOf({ ...SYSTEM, groupRolesMap, nestedGroups: false })).rolesOf('Ann')).toEqual([
      'sales',
      'user',
    ]);
    for (const name of ['disabled', 'ended', 'desk$']) expect(await rolesOf(name), name).toEqual([]);
    expect(await bootLog(realm)).toBe('');
  });

  it('remembers only an account that could log in', async () => {
    const realm = realmOf();
    const answers = await Promise.all(
      ['bob', 'disabled', 'ended', 'reset', 'nobody'].map((name) => realm.acceptsRemembered(name)),
    );
    expect(answers).toEqual([true, false, false, false, false]);
  });

  it('keeps a moved account, and tells it from a later namesake', async () => {
    const { principalOf, rolesOf } = through(
      realmOf({ ...SYSTEM, groupRolesMap: { [`CN=Domain Users,${USERS}`]: 'user' } }),
    );
    const dn = await samba.addUser('carl');
    const carl = await principalOf('carl');
    await samba.editor.rename(dn, `CN=Carl Moved,${DOMAIN}`);
    expect(await rolesOf(carl)).toEqual(['user']);
    await samba.editor.remove(`CN=Carl Moved,${DOMAIN}`);
    await samba.addUser('carl');
    expect([await rolesOf(carl), await rolesOf(await principalOf('carl'))]).toEqual([[], ['user']]);
  });

  it('admits only those who meet searchFilter, in each form', async () => {
    const searchFilter = `(&(sAMAccountName={0})(memberOf:1.2.840.113556.1.4.1941:=CN=Staff,${USERS}))`;
    const { outcome } = through(realmOf({ ...SYSTEM, searchFilter }));
    for (const name of ['ann', 'OFFICE\\ann', 'ann@corp.example.test']) expect(await outcome(name)).toBe('Ann');
    expect(await outcome('bob')).toBe(INVALID);
  });

  it('takes StartTLS, and is a 503 that says why without it', async () => {
    const url = `ldap://${samba.host}`;
    expect(await through(realmOf({ ...SYSTEM, url, startTls: true })).outcome('ann')).toBe('Ann');
    const { outcome, logger } = through(realmOf({ url, tlsOptions: undefined }));
    expect(await outcome('ann')).toBe(OUTAGE);
    expect(logger.text('error')).toContain('encryption required');
  });

  it('never tells of a lockout, which the directory reports for any password', async () => {
    await samba.addUser('locked');
    await samba.editor.set(DOMAIN, 'lockoutThreshold', '2');
    try {
      const { outcome, realm } = through(realmOf());
      expect(await outcome('locked')).toBe('locked');
      for (let guess = 0; guess < 3; guess++) expect(await outcome('locked', 'wrong')).toBe(INVALID);
      expect([await outcome('locked'), await realm.acceptsRemembered('locked')]).toEqual([INVALID, false]);
    } finally {
      await samba.editor.set(DOMAIN, 'lockoutThreshold', '0');
    }
  });
});
