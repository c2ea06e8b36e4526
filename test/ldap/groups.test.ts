import { LdapRealm, type LdapRealmOptions } from 'nestjs-shiro/ldap';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { startLink } from './support/link';
import { bootLog, INVALID, logIn, OUTAGE, through } from './support/logins';
import { describeWithSlapd, GROUPS, PEOPLE, ROOT, type Slapd, startSlapd, SYSTEM } from './support/slapd';

const mapOf = (...names: string[]) => Object.fromEntries(names.map((name) => [`cn=${name},${GROUPS}`, name]));

describeWithSlapd('groups in OpenLDAP', () => {
  let slapd: Slapd;
  let count = 0;
  const realmOf = (options: Partial<LdapRealmOptions> = {}) =>
    new LdapRealm({
      url: slapd.url,
      ...SYSTEM,
      searchBase: ROOT,
      groupRolesMap: mapOf('team', 'staff', 'all', 'admins'),
      ...options,
    });

  /** A new user in a new group, which gives the role `member`. */
  async function newMember(options: Partial<LdapRealmOptions> = {}) {
    const name = `user${++count}`;
    const dn = await slapd.addUser(name, { employeeType: 'active' });
    const group = await slapd.addGroup(name, dn);
    const asked = through(realmOf({ groupRolesMap: { [group]: 'member' }, ...options }));
    const principal = await asked.principalOf(name);
    const standing = async (who: typeof principal | string = principal) => [
      await asked.rolesOf(who),
      await asked.realm.acceptsRemembered(who),
    ];
    expect(await standing()).toEqual([['member'], true]);
    return { ...asked, name, dn, group, standing };
  }

  beforeAll(async () => {
    slapd = await startSlapd();
    const { addUser, addGroup, editor } = slapd;
    const [ann, bob] = [await addUser('ann'), await addUser('b\\2Co(b)*')];
    const team = await addGroup('team', ann, bob);
    const all = await addGroup('all', await addGroup('staff', await addGroup('unmapped', team)));
    await editor.set(team, 'member', ann, bob, all);
    await addGroup('admins', await addUser('boss'));
    await addGroup('Sales\\, Köln', ann);
  });
  afterAll(() => slapd.stop());

  describe.each([
    ['memberOf', {}],
    ['memberOf, with a template', { userDnTemplate: `uid={0},${PEOPLE}` }],
    ['a search', { groupSearchBase: GROUPS }],
  ])('found by %s', (_, options) => {
    it('give roles through any depth and round a cycle', async () => {
      const { rolesOf } = through(realmOf(options));
      for (const name of ['ann', 'b,o(b)*']) expect(await rolesOf(name)).toEqual(['all', 'staff', 'team']);
      expect(await rolesOf('boss')).toEqual(['admins']);
      for (const name of ['nobody', '*', 'bos*', 'BOSS']) expect(await rolesOf(name)).toEqual([]);
    });

    it('are only the direct ones without nestedGroups', async () => {
      expect(await through(realmOf({ ...options, nestedGroups: false })).rolesOf('ann')).toEqual(['team']);
    });

    it('are lost when the user leaves them', async () => {
      const { group, standing } = await newMember(options);
      await slapd.editor.set(group, 'member', `uid=boss,${PEOPLE}`);
      expect(await standing()).toEqual([[], true]);
    });

    it('never pass to the sessions of a deleted namesake', async () => {
      const { name, dn, group, standing } = await newMember(options);
      await slapd.editor.remove(dn);
      expect(await standing()).toEqual([[], false]);
      await slapd.editor.set(group, 'member', await slapd.addUser(name));
      expect(await standing()).toEqual([[], false]);
      expect(await standing(name)).toEqual([['member'], true]);
    });

    it('go to the new name alone after a rename', async () => {
      const { name, dn, group, standing } = await newMember(options);
      const renamed = `uid=new-${name},${PEOPLE}`;
      await slapd.editor.rename(dn, renamed);
      await slapd.editor.set(group, 'member', renamed, await slapd.addUser(name));
      expect(await standing()).toEqual([[], false]);
      expect(await standing(`new-${name}`)).toEqual([['member'], true]);
    });
  });

  it('give permissions, also to a role that is held through roleHierarchy', async () => {
    const realm = realmOf({
      groupRolesMap: { [`cn=team,${GROUPS}`]: 'clerk, constructor', [`CN=Team,${GROUPS}`]: ['writer'] },
      rolePermissions: { clerk: ['order:read,list'], writer: ['doc:write'], viewer: ['doc:read'], admin: ['*'] },
    });
    const ann = await logIn(through(realm, { roleHierarchy: { writer: ['viewer'] } }).manager, 'ann');
    const asked = ['order:list', 'doc:write', 'doc:read', 'order:delete'];
    expect(asked.map((permission) => ann.isPermitted(permission))).toEqual([true, true, true, false]);
  });

  it.each([
    [`cn=Sales\\, Köln,${GROUPS}`, true],
    ['CN = SALES\\2c K\\C3\\96LN , OU=Groups, DC=Example,DC=TEST', true],
    ['2.5.4.3=sales\\, köln,organizationalUnitName=groups,dc=example,dc=test', true],
    [`cn=Sales\\, Koln,${GROUPS}`, false],
    [`cn=Sales\\, \u212aöln,${GROUPS}`, false],
    [`cn=Sales\\, Köln,${PEOPLE}`, false],
    ['cn=Sales\\, Köln,ou=groups', false],
    ['cn=team\\,ou=groups,dc=example,dc=test', false],
    ['cn=team+ou=groups,dc=example,dc=test', false],
    [GROUPS, false],
  ])('are compared as DNs: %s is %s', async (dn, matches) => {
    expect(await through(realmOf({ groupRolesMap: { [dn]: 'sales' } })).rolesOf('ann')).toEqual(
      matches ? ['sales'] : [],
    );
  });

  it('are the same whatever the order of a DN with two naming values', async () => {
    await slapd.editor.add(`cn=desk+ou=east,${GROUPS}`, { objectClass: 'groupOfNames', member: `uid=ann,${PEOPLE}` });
    expect(await through(realmOf({ groupRolesMap: { [`ou=east+cn=desk,${GROUPS}`]: 'desk' } })).rolesOf('ann')).toEqual(
      ['desk'],
    );
  });

  it('are named at boot when they could never give a role', async () => {
    const log = await bootLog(realmOf({ groupRolesMap: mapOf('team', 'taem', 'Sales\\,  Köln') }));
    expect(log).toContain(`"cn=taem,${GROUPS}" of groupRolesMap does not exist`);
    expect(log).toMatch(/gives no roles\. Write it as "cn=Sales\\\\2C Köln/);
    expect(log).not.toContain('cn=team');
  });

  it('may list their members by name', async () => {
    await slapd.editor.add(`cn=unix,${GROUPS}`, { objectClass: 'posixGroup', gidNumber: '7', memberUid: 'ann' });
    const { rolesOf } = through(
      realmOf({ groupSearchBase: GROUPS, groupSearchFilter: '(memberUid={1})', groupRolesMap: mapOf('unix') }),
    );
    expect([await rolesOf('ann'), await rolesOf('boss')]).toEqual([['unix'], []]);
  });

  it('that list members by name are not found again for each group', async () => {
    for (const cn of ['px0', 'px1', 'px2']) {
      await slapd.editor.add(`cn=${cn},${GROUPS}`, { objectClass: 'posixGroup', gidNumber: '8', memberUid: 'posix' });
    }
    await slapd.addUser('posix');
    await slapd.addGroup('above', `cn=px0,${GROUPS}`);
    const link = await startLink(slapd);
    const asked = async (groupSearchFilter: string) => {
      const groupRolesMap = mapOf('px0', 'above');
      const { rolesOf } = through(
        realmOf({ url: link.url, groupSearchBase: GROUPS, groupSearchFilter, groupRolesMap }),
      );
      let byName = 0;
      link.onRequest = (chunk) => ((byName += chunk.toString().match(/memberUid..posix/gs)?.length ?? 0), chunk);
      return [await rolesOf('posix'), byName];
    };
    expect(await asked('(memberUid={1})')).toEqual([['px0'], 1]);
    expect(await asked('(|(member={0})(memberUid={1}))')).toEqual([['above', 'px0'], 1]);
  });

  it('are a 503 past 1000', async () => {
    const member = await slapd.addUser('joiner');
    await slapd.editor.use(async (client) => {
      for (let index = 0; index <= 1000; index++)
        await client.add(`cn=club${index},${GROUPS}`, { objectClass: 'groupOfNames', member });
    });
    const { outcome, logger } = through(realmOf());
    expect(await outcome('joiner')).toBe(OUTAGE);
    expect(logger.text('error')).toContain('more than 1000 groups');
  });

  it('are lost, with the login and remember-me, once the account no longer meets searchFilter', async () => {
    const { name, dn, standing, outcome } = await newMember({ searchFilter: '(&(uid={0})(employeeType=active))' });
    await slapd.editor.set(dn, 'employeeType', 'left');
    expect([await standing(), await outcome(name)]).toEqual([[[], false], INVALID]);
  });

  it('stay through a lockout, which anyone can bring about, but not once an administrator has locked the account', async () => {
    const { dn, standing } = await newMember();
    await slapd.editor.set(dn, 'pwdAccountLockedTime', '20200101000000Z');
    expect(await standing()).toEqual([['member'], false]);
    await slapd.editor.set(dn, 'pwdAccountLockedTime', '000001010000Z');
    expect(await standing()).toEqual([[], false]);
  });

  it('go to nobody under a name that two entries have come to share', async () => {
    const { name, standing } = await newMember();
    await slapd.addUser(name, {}, `ou=public,${ROOT}`);
    expect(await standing(name)).toEqual([[], false]);
  });

  it('follow run-as', async () => {
    const boss = await logIn(through(realmOf()).manager, 'boss');
    await boss.runAs('ann');
    expect([boss.hasRole('team'), boss.hasRole('admins')]).toEqual([true, false]);
  });
});
