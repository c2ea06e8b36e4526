import { SecurityUnavailableError, SimpleAccountRealm } from 'nestjs-shiro';
import {
  CreateShiroAccounts,
  CreateShiroRules,
  ShiroPermission,
  ShiroRole,
  ShiroRoleRule,
  ShiroUser,
  ShiroUserRule,
  TypeOrmRealm,
  type TypeOrmRealmOptions,
} from 'nestjs-shiro/typeorm';
import { DataSource } from 'typeorm';
import { beforeAll, beforeEach, describe, expect, it, vi } from 'vitest';
import { describeOnDatabases } from '../support/databases';
import { managerOf, queriesDuring, runSql } from './helpers';

const accounts = [ShiroUser, ShiroRole, ShiroPermission];
const schema = {
  entities: [...accounts, ShiroUserRule, ShiroRoleRule],
  migrations: [CreateShiroAccounts, CreateShiroRules],
  migrationsRun: true,
};
const MINE = { ownerId: { $user: 'id' } };

async function bootLog(realm: TypeOrmRealm) {
  const { logger, checked } = managerOf([realm]);
  await checked;
  return logger.text();
}

describeOnDatabases('the ready-made rule entities', (db) => {
  it('give each holder of a role their own records, in one query, and a deny wins', async () => {
    const dataSource = await db.createDataSource(schema);
    const clerk = await dataSource.getRepository(ShiroRole).save({ name: 'clerk' });
    const [ann, bob] = await dataSource.getRepository(ShiroUser).save([
      { username: 'ann', roles: [clerk] },
      { username: 'bob', roles: [clerk] },
    ]);
    await dataSource
      .getRepository(ShiroRoleRule)
      .save({ role: clerk, effect: 'allow', permission: 'order', when: MINE });
    const rules = dataSource.getRepository(ShiroUserRule);
    const when = { placed: { lt: new Date('2026-01-01T00:00:00Z') }, total: { gt: 5n } };
    await rules.save([
      { user: ann, effect: 'deny', permission: 'order:update', when },
      { user: ann, effect: 'deny', permission: 'order:delete' },
    ]);

    const realm = new TypeOrmRealm(dataSource);
    expect(await bootLog(realm)).toBe('');
    const { manager } = managerOf([realm]);
    expect(await queriesDuring(dataSource, () => manager.subjectFor('ann'))).toHaveLength(1);
    const may = async (name: string, ownerId: number, placed: string) => {
      const subject = await manager.subjectFor(name);
      const order = { id: 1, ownerId, placed: new Date(placed), total: 9 };
      return ['read', 'update', 'delete'].filter((action) => subject.isPermittedOn(`order:${action}:{id}`, order));
    };
    expect(await may('ann', ann.id, '2026-02-01')).toEqual(['read', 'update']);
    expect(await may('ann', ann.id, '2025-02-01')).toEqual(['read']);
    expect(await may('ann', bob.id, '2026-02-01')).toEqual([]);
    expect(await may('bob', bob.id, '2025-02-01')).toEqual(['read', 'update', 'delete']);
    expect((await realm.describeUser('ann')).split('\n').slice(2)).toEqual([
      `allow order when {"ownerId":${ann.id}}`,
      'deny order:delete',
      'deny order:update when {"placed":{"lt":{"$date":"2026-01-01T00:00:00.000Z"}},"total":{"gt":5}}',
    ]);

    for (const ownerId of [undefined, NaN, new Date(NaN), () => 1] as any[]) {
      const lossy = rules.save({ user: bob, effect: 'allow', permission: 'a', when: { ownerId, status: 'open' } });
      await expect(lossy).rejects.toThrow(/no value that JSON can keep for "ownerId"/);
    }
    expect((await dataSource.getRepository(ShiroRoleRule).find())[0].when).toEqual(MINE);
    await dataSource.getRepository(ShiroUser).delete(ann.id);
    expect(await rules.count()).toBe(0);
  });

  it('have a migration that yields their schema, and are an outage once it is undone', async () => {
    const dataSource = await db.createDataSource({ ...schema, entityPrefix: 'app_' });
    expect((await dataSource.driver.createSchemaBuilder().log()).upQueries).toEqual([]);
    await dataSource.getRepository(ShiroUser).save({ username: 'ann', permissions: [{ name: '*' }] });
    const { manager, checked } = managerOf([new TypeOrmRealm(dataSource)]);
    await checked;
    expect((await manager.subjectFor('ann')).isPermitted('a')).toBe(true);

    await dataSource.undoLastMigration();
    await expect(manager.subjectFor('ann')).rejects.toThrow(SecurityUnavailableError);
    expect(await bootLog(new TypeOrmRealm(dataSource))).toContain('cannot read the table "app_shiro_user_rule"');
  });

  it('cost an application without them no failing query, and are missed at boot once their tables exist', async () => {
    const dataSource = await db.createDataSource({ ...schema, entities: accounts, migrations: [CreateShiroAccounts] });
    const failures = vi.spyOn(dataSource.logger, 'logQueryError');
    await dataSource.getRepository(ShiroUser).save({ username: 'ann', roles: [{ name: 'clerk' }] });
    const { manager, checked, logger } = managerOf([new TypeOrmRealm(dataSource)], { roleHierarchy: { clerk: ['a'] } });
    await checked;
    expect((await manager.subjectFor('ann')).hasRole('a')).toBe(true);
    expect([logger.text(), failures.mock.calls]).toEqual(['', []]);

    dataSource.migrations.push(new CreateShiroRules());
    await dataSource.runMigrations();
    await dataSource.query("INSERT INTO shiro_user_rule (user_id, effect, permission) VALUES (1, 'deny', 'a')");
    expect(await bootLog(new TypeOrmRealm(dataSource))).toContain('ignores the tables of CreateShiroRules');
    expect(await bootLog(new TypeOrmRealm(dataSource, { rules: false }))).toBe('');
    const told = new TypeOrmRealm(dataSource, { rules: true });
    expect((await told.doGetAuthorizationInfo('ann'))?.rules).toEqual([{ deny: 'a' }]);
  });
});

const tables = {
  users: { table: 'crew', locked: 'locked' },
  userRoles: { table: 'crew_post', user: 'crew', role: 'post' },
  userPermissions: { table: 'own', user: 'crew', permission: 'what', where: { sign: 1 } },
  withdrawnPermissions: { table: 'own', user: 'crew', permission: 'what', where: { sign: -1 } },
  userRules: { table: 'policy', user: 'crew', when: 'terms' },
  roleRules: { table: 'policy', role: 'post', when: 'terms' },
};
const RULE = 'effect, permission, terms AS when_json FROM policy';
const queries = {
  account: 'SELECT * FROM crew WHERE username = :username',
  roles: 'SELECT post AS role FROM crew_post WHERE crew = :id',
  permissions: 'SELECT what AS permission FROM own WHERE crew = :id AND sign = 1',
  withdrawnPermissions: 'SELECT what AS permission FROM own WHERE crew = :id AND sign = -1',
  userRules: `SELECT ${RULE} WHERE crew = :id`,
  roleRules: `SELECT post AS role, ${RULE} WHERE post IN (:...roles)`,
};

describeOnDatabases('rules in existing tables', (db) => {
  let dataSource: DataSource;
  const ODD = '","or":[{"a":{"not":1}}]';
  type Row = [owner: number | string, effect: string | null, permission: string | null, terms?: object | string];

  async function store(...rows: Row[]) {
    const values = rows.map(([owner, effect, permission, terms = null]) => ({
      crew: typeof owner === 'number' ? owner : null,
      post: typeof owner === 'string' ? owner : null,
      effect,
      permission,
      terms: terms && typeof terms === 'object' ? JSON.stringify(terms) : terms,
    }));
    await dataSource.createQueryBuilder().insert().into('policy', Object.keys(values[0])).values(values).execute();
  }

  beforeAll(async () => {
    dataSource = await db.createDataSource();
    await runSql(
      dataSource,
      `CREATE TABLE crew (id int, username varchar(40), password varchar(9), deck int, locked int);
      CREATE TABLE crew_post (crew int, post varchar(9));
      CREATE TABLE own (crew int, what varchar(20), sign int);
      CREATE TABLE policy (crew int, post varchar(9), effect varchar(9), permission varchar(40), terms text);
      INSERT INTO crew VALUES (1, 'mira', '', 4, 0), (2, 'olek', '', NULL, 0), (3, '${ODD}', '', 1, 0), (4, 'off', '', 1, 1);
      INSERT INTO crew_post VALUES (1, 'cook'), (2, 'cook'), (3, 'cook'), (4, 'cook');
      INSERT INTO own VALUES (1, 'log,map', 1), (2, 'log,map', 1), (1, 'safe:open', -1);`,
    );
  });
  beforeEach(async () => void (await dataSource.query('DELETE FROM policy')));

  describe.each([
    ['tables', { tables }],
    ['queries', { queries }],
  ])('through %s', (_, mapping) => {
    const realmOf = (options: TypeOrmRealmOptions = {}) =>
      new TypeOrmRealm(dataSource, { ...mapping, principal: { deck: 'deck' }, ...options });
    const rulesOf = async (name: string, options?: TypeOrmRealmOptions) =>
      (await realmOf(options).doGetAuthorizationInfo(name))?.rules;

    it("fill in the user's values, of which a text stays text", async () => {
      const when = { ...MINE, deck: { in: [{ $user: 'deck' }] }, by: { $user: 'username' } };
      await store(
        ['cook', 'allow', 'pot', when],
        [3, 'ALLOW ', 'pot', when],
        ['mate', 'deny', 'pot'],
        [1, 'deny', 'x'],
      );
      expect(await rulesOf(ODD)).toEqual([
        { allow: 'pot', when: { ownerId: 3, deck: { in: [1] }, by: ODD } },
        { allow: 'pot', when: { ownerId: 3, deck: { in: [1] }, by: ODD } },
      ]);
      expect(await bootLog(realmOf())).toBe('');
    });

    it.each<[string | object, string]>([
      ['{"a":', 'not JSON'],
      ['', 'not JSON'],
      ['null', 'malformed rule'],
      [{ a: { like: 1 } }, 'unknown operator'],
      [{ a: 1, b: { $user: 'deck' } }, 'no plain value for "deck"'],
      [{ a: 1, b: { $user: 'password' } }, 'no plain value for "password"'],
      [{ a: { $user: 'id', not: 1 } }, 'one name, alone'],
    ])('with the condition %j allow nothing, and deny every record', async (terms, cause) => {
      await store([2, 'allow', 'pot', terms], ['cook', 'deny', 'log', terms]);
      const { manager, logger } = managerOf([realmOf()]);
      const olek = await manager.subjectFor('olek');
      const may = (thing: string, a: number) => olek.isPermittedOn(`${thing}:{a}`, { a, b: null });
      expect([may('pot', 1), may('pot', 2), may('log', 1), may('log', 2)]).toEqual([false, false, false, false]);
      expect(may('map', 1)).toBe(true);
      expect(logger.text('warn')).toContain(cause);
    });

    it.each<Row>([
      [2, 'forbid', 'log'],
      [2, null, 'log'],
      ['cook', 'deny', null],
      ['cook', 'deny', ':::'],
    ])('deny everything for the row %j, %j, %j', async (...row) => {
      await store(row);
      const { manager, logger } = managerOf([realmOf()]);
      expect((await manager.subjectFor('olek')).isPermitted('map')).toBe(false);
      expect(logger.text('warn')).toContain('Everything is denied');
    });

    it("reach implied roles with the holder's values, and no allow brings back what is withdrawn", async () => {
      await store(['mate', 'allow', 'safe', MINE], ['mate', 'deny', 'log'], ['MATE', 'deny', 'map']);
      await store(['cook', 'allow', 'safe:open:1'], ['cook', 'allow', 'pot']);
      const realm = realmOf();
      const { manager } = managerOf([realm], { roleHierarchy: { cook: ['mate'] } });
      const may = async (name: string, ownerId: number) => {
        const subject = await manager.subjectFor(name);
        const things = ['safe:open:{ownerId}', 'safe:open:1', 'pot', 'log', 'map'];
        return things.filter((it) => subject.isPermittedOn(it, { ownerId }));
      };
      expect(await may('olek', 2)).toEqual(['safe:open:{ownerId}', 'safe:open:1', 'pot', 'map']);
      expect(await may('olek', 3)).toEqual(['safe:open:1', 'pot', 'map']);
      expect(await may('mira', 1)).toEqual(['pot', 'map']);
      expect(await realm.doGetRoleRules(['mate'])).toEqual([{ deny: 'log' }]);
    });

    it('reach a role that an option gives', async () => {
      await store(['hand', 'deny', 'log']);
      expect(await rulesOf('olek', { everyone: { roles: ['hand'] } })).toEqual([{ deny: 'log' }]);
    });

    it("keep a locked account's denies over another realm's grants", async () => {
      await store([4, 'deny', 'log'], ['cook', 'deny', 'map'], [4, 'allow', 'pot']);
      const other = new SimpleAccountRealm([{ username: 'off', password: 'pw', permissions: ['log,map,sail'] }]);
      const { login } = managerOf([
        other,
        Object.assign(realmOf({ authorizesOtherRealms: true }), { supports: () => false }),
      ]);
      const off = await login('off', 'pw');
      expect(off.isPermittedEach(['log', 'map', 'pot', 'sail'])).toEqual([false, false, false, true]);
      expect(off.hasRole('cook')).toBe(false);
    });

    it('split a cell, and deny both readings of a doubtful one', async () => {
      await store([2, 'deny', 'a:x, b:y'], [2, 'deny', 'c:x,y']);
      const denied = (await rulesOf('olek', { splitPermissions: ',' }))?.map(({ deny }) => deny);
      expect(denied?.sort()).toEqual(['a:x', 'b:y', 'c:x', 'c:x,y', 'y']);
      const { manager, logger } = managerOf([realmOf()]);
      await manager.subjectFor('olek');
      expect(logger.text('warn')).toContain('"a:x, b:y" in a rule as one permission');
    });
  });

  it("read a JSON column, and a table's own words for the effect", async () => {
    await runSql(
      dataSource,
      `CREATE TABLE acl (crew int, sign int, target varchar(9), terms ${db.name === 'PostgreSQL' ? 'jsonb' : 'json'});
      INSERT INTO acl VALUES (1, 1, 'pot', '{"a":"é"}'), (1, -1, 'log', NULL), (2, 0, 'log', NULL);`,
    );
    const effect = { allow: { sign: 1 }, deny: { sign: -1 } };
    const userRules = { table: 'acl', user: 'crew', effect, permission: 'target', when: 'terms' };
    const realm = new TypeOrmRealm(dataSource, { tables: { ...tables, userRules } });
    expect(await bootLog(realm)).toBe('');
    expect((await realm.describeUser('mira')).split('\n').slice(-2)).toEqual(['allow pot when {"a":"é"}', 'deny log']);
    expect((await realm.doGetAuthorizationInfo('olek'))?.rules).toEqual([{ deny: '*' }]);
  });

  it.each<[TypeOrmRealmOptions, string]>([
    [{ tables: { ...tables, roleRules: { ...tables.roleRules, when: 'cond' } } }, '(tables.roleRules.when)'],
    [
      { tables: { ...tables, userRules: { ...tables.userRules, effect: { allow: { a: 1 }, deny: { a: 0 } } } } },
      'column "a" of "policy" (tables.userRules.effect)',
    ],
    [
      { queries: { ...queries, userRules: 'SELECT effect, permission FROM policy WHERE crew = :id' } },
      'queries.userRules must select a column AS when_json',
    ],
    [
      { queries: { ...queries, roleRules: `SELECT ${RULE} WHERE post IN (:...roles)` } },
      'queries.roleRules must select a column AS role',
    ],
  ])('that cannot be read are logged at boot, and are an outage: %#', async (options, message) => {
    const realm = new TypeOrmRealm(dataSource, options);
    expect(await bootLog(realm)).toContain(message);
    await expect(managerOf([realm]).manager.subjectFor('olek')).rejects.toThrow(SecurityUnavailableError);
  });
});

it.each<[any, RegExp]>([
  [{ tables: { ...tables, userRules: { table: 'policy', user: 'crew' } } }, /userRules.when is required/],
  [
    { tables: { ...tables, userRules: { ...tables.userRules, effect: { deny: { a: 1 } } } } },
    /effect.allow is required/,
  ],
  [{ tables: { users: tables.users, roleRules: tables.roleRules } }, /userRoles is required/],
  [{ tables, rules: true }, /for the ready-made tables/],
])('TypeOrmRealm refuses the mapping of rules %#', (options, message) => {
  expect(() => new TypeOrmRealm(new DataSource({ type: 'sqljs' }), options)).toThrow(message);
});
