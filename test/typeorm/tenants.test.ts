import { Controller, Get } from '@nestjs/common';
import {
  ConfigurationError,
  digest,
  HashedCredentialsMatcher,
  IncorrectCredentialsError,
  RequiresPermissions,
  UnknownAccountError,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { type AccountQueries, type AccountTables, TypeOrmRealm, type TypeOrmRealmOptions } from 'nestjs-shiro/typeorm';
import { DataSource } from 'typeorm';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { startApp } from '../support/app';
import { describeOnDatabases } from '../support/databases';
import { at, byHeader } from '../tenants/support';
import { heldBy, managerOf, queriesDuring, runSql } from './helpers';

const tenant = 'ship';
const shared = {
  users: { table: 'crew', where: { ship: 'acme' } },
  roles: { table: 'post', tenant },
  userRoles: { table: 'crew_post', user: 'crew', role: 'post', tenant },
  rolePermissions: { table: 'rights', role: 'post', permission: 'what', tenant },
  userPermissions: { table: 'own', user: 'crew', permission: 'what', where: { sign: 1 }, tenant },
  withdrawnPermissions: { table: 'own', user: 'crew', permission: 'what', where: { sign: -1 }, tenant },
  userRules: { table: 'policy', user: 'crew', when: false, tenant },
  roleRules: { table: 'policy', role: 'post', when: false, tenant },
} satisfies AccountTables;
const separate = { ...shared, users: { table: 'crew', tenant } } satisfies AccountTables;

const ofPost = 'p.name AS role, p.ship AS tenant FROM post p';
const RULE = 'x.effect, x.permission, NULL AS when_json, x.ship AS tenant FROM policy x';
const sharedQueries = {
  tenancy: 'shared',
  account: "SELECT * FROM crew WHERE username = :username AND ship = 'acme'",
  roles: `SELECT p.name AS role, l.ship AS tenant FROM crew_post l JOIN post p ON p.id = l.post AND p.ship = :tenant WHERE l.crew = :id`,
  permissions: `SELECT what AS permission, ship AS tenant FROM own WHERE crew = :id AND sign = 1
    UNION ALL SELECT r.what, l.ship FROM crew_post l JOIN rights r ON r.post = l.post AND r.ship = l.ship WHERE l.crew = :id`,
  withdrawnPermissions: 'SELECT what AS permission, ship AS tenant FROM own WHERE crew = :id AND sign = -1',
  rolePermissions: `SELECT r.what AS permission, ${ofPost} JOIN rights r ON r.post = p.id AND r.ship = p.ship WHERE p.name IN (:...roles)`,
  userRules: `SELECT ${RULE} WHERE x.crew = :id`,
  roleRules: `SELECT p.name AS role, ${RULE} JOIN post p ON p.id = x.post AND p.ship = :tenant WHERE p.name IN (:...roles)`,
} satisfies AccountQueries;
const separateQueries = {
  ...sharedQueries,
  tenancy: 'separate',
  account: 'SELECT id, username, password, ship AS tenant FROM crew WHERE username = :username',
} satisfies AccountQueries;

const NOTHING = { roles: [], permissions: [] };
const md5 = (password: string) => digest(password, { algorithm: 'MD5' });

@Controller()
class HelmController {
  @RequiresPermissions('helm:soft')
  @Get('helm')
  helm() {}
}

describeOnDatabases("TypeOrmRealm's tenant column", (db) => {
  let dataSource: DataSource;

  function setUp(accounts: 'shared' | 'separate' | undefined, options: TypeOrmRealmOptions, settings = {}) {
    const credentialsMatcher = new HashedCredentialsMatcher({ algorithm: 'MD5' });
    const realm = new TypeOrmRealm(dataSource, { credentialsMatcher, principal: {}, ...options });
    const tenants = accounts && { accounts, resolve: () => undefined };
    const made = managerOf([realm], { tenants, ...settings });
    const login = async (name: string, tenant?: string, password = 'pw') => {
      const subject = made.manager.createSubject({ tenant });
      await subject.login(new UsernamePasswordToken(name, password));
      return subject;
    };
    const held = async (name: string, tenant: string) => heldBy(await login(name, tenant));
    return { ...made, realm, login, held };
  }

  beforeAll(async () => {
    dataSource = await db.createDataSource();
    if (db.name === 'PostgreSQL') {
      await dataSource.query(
        "CREATE COLLATION nocase (provider = icu, locale = 'und-u-ks-level1', deterministic = false)",
      );
    }
    // Each database takes `ORCA` for `orca` in this column. Ids repeat from tenant to tenant.
    const ship = `ship varchar(9) ${db.name === 'MariaDB' ? '' : 'COLLATE nocase'}`;
    const [pw, other] = [await md5('pw'), await md5('other')];
    await runSql(
      dataSource,
      `CREATE TABLE crew (${ship}, id int, username varchar(9), password varchar(200));
      CREATE TABLE post (${ship}, id int, name varchar(9));
      CREATE TABLE crew_post (${ship}, crew int, post int);
      CREATE TABLE rights (${ship}, post int, what varchar(20));
      CREATE TABLE own (${ship}, crew int, what varchar(20), sign int);
      CREATE TABLE policy (${ship}, crew int, post int, effect varchar(9), permission varchar(20));
      CREATE TABLE aboard (ship int, crew int);
      INSERT INTO crew VALUES ('acme', 1, 'ann', '${pw}'), ('acme', 2, 'bob', '${pw}'), ('acme', 3, 'cy', '${pw}'),
        ('brig', 1, 'ann', '${other}'), ('brig', 3, 'cy', '${pw}'), ('BRIG', 3, 'cy', '${pw}'), ('ORCA', 1, 'ann', '${pw}');
      INSERT INTO post VALUES ('acme', 1, 'cook'), ('brig', 1, 'mate'), ('acme', 2, 'hand'), ('brig', 2, 'hand'), ('ORCA', 1, 'boss'), ('7', 1, 'cook');
      INSERT INTO crew_post VALUES ('acme', 1, 1), ('brig', 1, 1), ('ORCA', 1, 1), ('7', 1, 1), ('7', 2, 1);
      INSERT INTO rights VALUES ('acme', 1, 'pot'), ('brig', 1, 'helm'), ('acme', 2, 'mop'), ('brig', 2, 'rope'), ('ORCA', 1, '*');
      INSERT INTO own VALUES ('acme', 2, 'log', 1), ('brig', 2, 'log', -1), ('acme', 2, 'safe', 1), (NULL, 2, 'safe', -1), (NULL, 2, 'gold', 1);
      INSERT INTO policy VALUES ('brig', 1, NULL, 'deny', 'pot'), ('acme', NULL, 1, 'deny', 'pot:big'), (NULL, 1, NULL, 'deny', 'helm:hard'),
        (NULL, 1, NULL, 'allow', 'gold'), ('brig', 2, NULL, 'allow', 'gold'), ('brig', NULL, 2, 'deny', 'mop');
      INSERT INTO aboard VALUES (7, 1), (8, 3);`,
    );
  });

  describe.each([
    ['tables', { tables: shared }],
    ['queries', { queries: sharedQueries }],
  ])('with shared accounts, through %s', (_, mapping) => {
    it("gives one login each tenant's own grants and rules", async () => {
      const { login, logger, checked } = setUp('shared', mapping, {
        roleHierarchy: { cook: ['hand'], mate: ['hand'] },
      });
      const may = async (name: string, tenant: string) => {
        const subject = await login(name, tenant);
        const things = ['pot:small', 'pot:big', 'helm:soft', 'helm:hard', 'mop', 'rope', 'log', 'safe', 'gold'];
        return things.filter((it) => subject.isPermitted(it));
      };
      expect(await may('ann', 'acme')).toEqual(['pot:small', 'mop']);
      expect(await may('ann', 'brig')).toEqual(['helm:soft', 'rope']);
      expect(await may('bob', 'acme')).toEqual(['log']);
      expect(await may('bob', 'brig')).toEqual([]);
      await checked;
      expect(logger.text()).toBe('');
    });

    it('gives a stranger nothing, not even what everyone holds', async () => {
      const { held, realm } = setUp('shared', { ...mapping, everyone: { roles: ['user'] } });
      expect(await held('bob', 'acme')).toEqual({ roles: ['user'], permissions: ['log'] });
      expect(await held('bob', 'brig')).toEqual(NOTHING);
      expect(await held('cy', 'acme')).toEqual(NOTHING);
      for (const tenant of ['orca', 'made-up', '07']) expect(await held('ann', tenant), tenant).toEqual(NOTHING);
      expect(await realm.describeUser('bob', { tenant: 'brig' })).toBe('user "bob": no member');
      await expect(realm.describeUser('bob')).rejects.toThrow('describeUser(name, { tenant })');
    });
  });

  it.each<TypeOrmRealmOptions>([
    { tables: { ...shared, members: { table: 'aboard', user: 'crew', tenant } } },
    { queries: { ...sharedQueries, members: 'SELECT ship AS tenant FROM aboard WHERE crew = :id' } },
  ])('takes membership from a table, whose tenant may be a number: %#', async (mapping) => {
    const { held } = setUp('shared', { ...mapping, everyone: { roles: ['user'] } });
    expect((await held('ann', '7')).roles).toEqual(['cook', 'user']);
    expect((await held('cy', '8')).roles).toEqual(['user']);
    expect(await held('bob', '7')).toEqual(NOTHING);
    for (const tenant of ['acme', '07', '7.0', '7up']) expect(await held('ann', tenant), tenant).toEqual(NOTHING);
  });

  it('gives a super-admin their grants where they are a member, unless everyTenant is set', async () => {
    const rolesOf = async (everyTenant?: boolean) => {
      const superAdmin = { where: { id: 2 }, roles: ['admin'], everyTenant };
      const { held } = setUp('shared', { tables: { ...shared, superAdmin } });
      return [await held('bob', 'acme'), await held('bob', 'brig'), await held('cy', 'brig')].map((it) => it.roles);
    };
    expect(await rolesOf()).toEqual([['admin'], [], []]);
    expect(await rolesOf(true)).toEqual([['admin'], ['admin'], []]);
  });

  it('gives a link that counts in every tenant only to members, in the same two queries', async () => {
    const { held } = setUp('shared', {
      tables: { ...shared, userPermissions: { ...shared.userPermissions, tenant: false } },
    });
    expect((await held('bob', '7')).permissions).toEqual(['gold', 'log']);
    expect(await held('bob', 'acme')).toEqual(NOTHING);
    expect(await queriesDuring(dataSource, () => held('bob', '7'))).toHaveLength(2);
  });

  describe.each([
    ['tables', { tables: separate }, true],
    ['queries', { queries: separateQueries }, { table: 'crew', tenant }],
  ])('with separate accounts, through %s', (_, mapping, upgradeHashes) => {
    it('keeps the passwords and grants of namesakes apart', async () => {
      const { login, logger, checked } = setUp('separate', mapping, { roleHierarchy: { boss: ['hand'] } });
      const [acme, brig] = [await login('ann', 'acme'), await login('ann', 'brig', 'other')];
      expect([heldBy(acme).roles, acme.isPermittedEach(['pot:small', 'helm:soft'])]).toEqual([['cook'], [true, false]]);
      expect([heldBy(brig).roles, brig.isPermittedEach(['pot:small', 'helm:soft'])]).toEqual([['mate'], [false, true]]);
      await expect(login('ann', 'brig')).rejects.toThrow(IncorrectCredentialsError);
      await expect(login('bob', 'brig')).rejects.toThrow(UnknownAccountError);
      await expect(login('ann', 'orca')).rejects.toThrow(UnknownAccountError);
      await checked;
      expect(logger.text('warn') + logger.text('error')).toBe('');
    });

    it('remembers a user only in their tenant', async () => {
      const { realm } = setUp('separate', mapping);
      const accepts = (tenant?: string) =>
        realm.acceptsRemembered({ id: 2, username: 'bob' }, { tenant, accounts: 'separate' });
      expect([await accepts('acme'), await accepts('brig'), await accepts()]).toEqual([true, false, false]);
    });

    it('upgrades the hash of one tenant only', async () => {
      await dataSource.query(`UPDATE crew SET password = '${await md5('pw')}' WHERE username = 'cy'`);
      await setUp('separate', { ...mapping, upgradeHashes }).login('cy', 'brig');
      expect(await dataSource.query("SELECT ship FROM crew WHERE password LIKE '$argon2id%'")).toEqual([
        { ship: 'brig' },
      ]);
    });
  });

  const plain = { users: shared.users, userRoles: { table: 'crew_post', user: 'crew', role: 'ship' } };

  it.each([
    ['shared', plain, 'has no tenant column'],
    ['separate', plain, 'has no tenant column'],
    ['shared', separate, "is mapped for 'separate' accounts"],
    ['separate', shared, "is mapped for 'shared' accounts"],
    [undefined, shared, 'the application has no option tenants'],
  ] as const)('is logged at boot, and answers nothing, where it does not fit: %#', async (accounts, tables, cause) => {
    const { login, manager, logger, checked } = setUp(accounts, { tables });
    await checked;
    expect(logger.text('error')).toContain(cause);
    const tenant = accounts && 'acme';
    await expect(login('ann', tenant)).rejects.toThrow(ConfigurationError);
    await expect(manager.subjectFor('ann', { tenant })).rejects.toThrow(ConfigurationError);
  });

  it('may be left out with everyTenant', async () => {
    const { held, logger } = setUp('shared', { tables: plain, everyTenant: true });
    expect((await held('bob', 'made-up')).roles).toEqual(['7']);
    expect(logger.text()).toBe('');
  });

  it('may not be left out with separate accounts, whose failed logins are counted in each tenant', async () => {
    const { login, logger, checked } = setUp('separate', { tables: plain, everyTenant: true });
    await checked;
    expect(logger.text('error')).toContain("everyTenant is only for 'shared' accounts");
    await expect(login('bob', 'made-up')).rejects.toThrow(ConfigurationError);
  });

  it('may be a constant, which keeps the accounts to one tenant', async () => {
    const account = "SELECT username, password, 'ops' AS tenant FROM crew WHERE username = :username";
    const { login } = setUp('separate', { principal: undefined, queries: { tenancy: 'separate', account } });
    expect((await login('bob', 'ops')).getPrincipal()).toBe('bob');
    await expect(login('bob', 'acme')).rejects.toThrow(UnknownAccountError);
  });

  it('serves one shared login over HTTP, until its membership is deleted', async () => {
    await runSql(
      dataSource,
      `INSERT INTO crew VALUES ('acme', 4, 'di', '${await md5('pw')}');
      INSERT INTO crew_post VALUES ('acme', 4, 1), ('brig', 4, 1);`,
    );
    const { visitor, manager } = await startApp('express', {
      options: {
        realms: [setUp('shared', { tables: shared }).realm],
        tenants: { accounts: 'shared', resolve: byHeader },
      },
      controllers: [HelmController],
    });
    const browser = visitor();
    const statuses = () =>
      Promise.all(['brig', 'acme', 'made-up'].map(async (it) => (await browser.get('/helm', at(it))).status));
    expect(await statuses()).toEqual([401, 401, 401]);
    await browser.post('/auth/login', { username: 'di', password: 'pw' }, at('acme'));
    expect(await statuses()).toEqual([200, 403, 403]);
    await dataSource.query("DELETE FROM crew_post WHERE ship = 'brig' AND crew = 4");
    await manager.clearCachedAuthorization({ id: 4, username: 'di' }, { tenant: 'brig' });
    expect(await statuses()).toEqual([403, 403, 403]);
  });

  if (db.name === 'PostgreSQL') {
    const uuid = '0b1f6c1e-52a7-4c0d-9d55-3f2a1b7c8e90';
    const strangers = ['07', '7x', '7.0', '40000', '3000000000', '9'.repeat(30), uuid.replaceAll('-', '')];

    it.each([
      ['smallint', '7'],
      ['integer', '7'],
      ['bigint', '9223372036854775807'],
      ['numeric', '7'],
      ['uuid', uuid],
      ['char(9)', 'acme'],
      ['varchar(9)', 'acme'],
      ['fleet', 'acme'],
    ])('of the type %s takes any name, and unless it is an enum uses its index', async (type, name) => {
      const table = `by_${type.replace(/\W/g, '')}`;
      if (type === 'fleet') await dataSource.query("CREATE TYPE fleet AS ENUM ('acme')");
      await runSql(
        dataSource,
        `CREATE TABLE ${table} (org ${type} UNIQUE, id int, username text, password text);
        INSERT INTO ${table} VALUES ('${name}', 1, 'ann', '${await md5('pw')}');`,
      );
      const account = `SELECT id, username, password, org AS tenant FROM ${table} WHERE username = :username`;
      for (const options of [
        { queries: { tenancy: 'separate', account } },
        { tables: { users: { table, tenant: 'org' } } },
      ] satisfies TypeOrmRealmOptions[]) {
        const { login, realm, checked } = setUp('separate', options);
        await checked;
        for (const stranger of strangers) await expect(login('ann', stranger)).rejects.toThrow(UnknownAccountError);
        const queries = vi.spyOn(dataSource, 'query');
        const token = new UsernamePasswordToken('ann', 'pw');
        expect(await realm.doGetAuthenticationInfo(token, { tenant: name, accounts: 'separate' })).not.toBeNull();
        const [[sql, values], ...more] = queries.mock.calls;
        queries.mockRestore();
        const plan = await dataSource.transaction(async (manager) => {
          await manager.query('SET LOCAL enable_seqscan = off');
          return JSON.stringify(await manager.query(`EXPLAIN ${sql}`, values));
        });
        expect([more, /Index Cond: [^"]* = /.test(plan)]).toEqual([[], type !== 'fleet']);
      }
    });
  }

  it('answers no subclass that drops the context', async () => {
    for (const tables of [shared, plain]) {
      const { realm, checked } = setUp('shared', { tables });
      await checked;
      await expect(realm.doGetAuthorizationInfo('ann')).rejects.toThrow(/got no context|has no tenant column/);
    }
  });

  it.each<[TypeOrmRealmOptions, RegExp]>([
    [{ tables: { ...shared, roles: { table: 'post', tenant: 'boat' } } }, /"boat" of "post" \(tables.roles.tenant\)/],
    [
      { queries: { ...sharedQueries, roles: "SELECT 'a' AS role FROM crew_post WHERE crew = :id" } },
      /cannot use queries.roles: .*tenant/,
    ],
  ])('is looked for at boot: %#', async (options, message) => {
    const { logger, checked } = setUp('shared', options);
    await checked;
    expect(logger.text('error')).toMatch(message);
  });
});

it.each<[any, RegExp]>([
  [{ tables: { ...shared, roles: { table: 'post' } } }, /tables.roles.tenant is required/],
  [
    { tables: { users: separate.users, userRoles: { ...shared.userRoles, tenant: undefined } } },
    /userRoles.tenant is required/,
  ],
  [{ tables: { users: shared.users, userRules: shared.userRules } }, /tables.members is required/],
  [{ tables: { ...separate, members: { table: 'a', user: 'b', tenant } } }, /only for 'shared'/],
  [{ tables: { ...separate, superAdmin: { where: { id: 1 }, roles: ['a'], everyTenant: true } } }, /only for 'shared'/],
  [{ tables: shared, everyTenant: true }, /for a realm with no tenant column/],
  [{ queries: separateQueries, upgradeHashes: { table: 'crew' } }, /upgradeHashes.tenant must name a column/],
  [
    { queries: { ...separateQueries, account: 'SELECT *, :tenant AS tenant FROM crew WHERE username = :username' } },
    /the account's own tenant/,
  ],
  [{ queries: { ...sharedQueries, tenancy: undefined } }, /queries.tenancy is required/],
  [{ queries: { tenancy: 'shared', account: sharedQueries.account } }, /queries.members is required/],
  [{ queries: { ...sharedQueries, members: "SELECT ':tenant' FROM a WHERE b = :id" } }, /:tenant out of quotes/],
])('TypeOrmRealm refuses the mapping of tenants %#', (options, message) => {
  expect(() => new TypeOrmRealm(new DataSource({ type: 'sqljs' }), options)).toThrow(message);
});
