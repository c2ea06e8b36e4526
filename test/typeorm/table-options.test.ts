import {
  DisabledAccountError,
  ExpiredCredentialsError,
  LockedAccountError,
  SimpleCredentialsMatcher,
  UnknownAccountError,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { type AccountTables, TypeOrmRealm, type TypeOrmRealmOptions } from 'nestjs-shiro/typeorm';
import { DataSource } from 'typeorm';
import { beforeAll, describe, expect, it } from 'vitest';
import { describeOnDatabases } from '../support/databases';
import { heldBy, managerOf, queriesDuring, runSql } from './helpers';

const live = { gone: 0 };
const tables = {
  users: { table: 'crew', where: live },
  roles: { table: 'post', where: live },
  permissions: { table: 'task', where: live },
  userRoles: { table: 'crew_post', user: 'crew', role: 'post', where: live },
  rolePermissions: { table: 'post_task', role: 'post', permission: 'task', where: live },
  userPermissions: { table: 'crew_task', user: 'crew', permission: 'task', where: live },
} satisfies AccountTables;
const account = 'SELECT * FROM crew WHERE username = :username AND gone = 0';

describeOnDatabases("TypeOrmRealm's options for existing tables", (db) => {
  let dataSource: DataSource;
  const realmOf = (options: TypeOrmRealmOptions) =>
    new TypeOrmRealm(dataSource, { credentialsMatcher: new SimpleCredentialsMatcher(), ...options });

  beforeAll(async () => {
    dataSource = await db.createDataSource();
    await runSql(
      dataSource,
      `CREATE TABLE crew (id int, username varchar(20), password varchar(20), state varchar(9), deck int, gone int);
      CREATE TABLE post (id int, name varchar(20), gone int);
      CREATE TABLE task (id int, name varchar(40), gone int);
      CREATE TABLE crew_post (crew int, post int, gone int);
      CREATE TABLE post_task (post int, task int, gone int);
      CREATE TABLE crew_task (crew int, task int, gone int);
      CREATE TABLE own (crew int, what varchar(80), sign int);
      INSERT INTO crew VALUES (1, 'mira', 'old', 'on', 1, 1), (2, 'mira', 'pw', 'on', 4, 0), (3, 'olek', 'pw', 'ashore', NULL, 0),
        (4, 'twin', 'pw', 'on', 1, 0), (5, 'twin', 'pw', 'on', 1, 0);
      INSERT INTO post VALUES (1, 'cook', 0), (2, 'halted', 1), (3, 'unlinked', 0), (4, 'purser,mate', 0);
      INSERT INTO task VALUES (1, 'galley:open', 0), (2, 'dead:task', 1), (3, 'dead:link', 0), (4, 'dead:post', 0), (5, 'log:read', 0), (6, 'safe:open', 0);
      INSERT INTO crew_post VALUES (2, 1, 0), (2, 2, 0), (2, 3, 1), (1, 4, 0), (3, 1, 0), (4, 1, 0);
      INSERT INTO post_task VALUES (1, 1, 0), (1, 2, 0), (1, 3, 1), (2, 4, 0), (3, 4, 0), (4, 6, 0);
      INSERT INTO crew_task VALUES (2, 5, 0), (2, 3, 1), (2, 2, 0), (1, 6, 0);`,
    );
  });

  describe('where', () => {
    it('leaves out the dead rows of each table, and a deleted namesake, in the same two queries', async () => {
      const { login } = managerOf([realmOf({ tables })]);
      expect(heldBy(await login('mira', 'pw'))).toEqual({ roles: ['cook'], permissions: ['galley:open', 'log:read'] });
      expect(await queriesDuring(dataSource, () => login('mira', 'pw'))).toHaveLength(2);
      await expect(login('mira', 'old')).rejects.toThrow();
    });

    it('leaves them out of implied roles too', async () => {
      expect(await realmOf({ tables }).doGetRolePermissions(['cook', 'halted'])).toEqual(['galley:open']);
    });

    const bits = db.name === 'sql.js' ? ['1', '0'] : ["b'1'", "b'0'"];
    const odd = "it's ? :username \\";
    it.each<[string, string[], [unknown, string][]]>([
      [
        'boolean',
        ['true', 'false'],
        [
          [true, 'a'],
          [false, 'b'],
          [0, 'b'],
          [{ not: true }, 'bn'],
          ['true', 'a'],
          [{ not: 'F' }, 'an'],
        ],
      ],
      [
        'bit(1)',
        bits,
        [
          [true, 'a'],
          [0, 'b'],
          [{ not: 1 }, 'bn'],
          ...(db.name === 'PostgreSQL' ? [] : [['true', 'a'] as [string, string]]),
        ],
      ],
      [
        'smallint',
        ['1', '0'],
        [
          [1, 'a'],
          ['0', 'b'],
          [false, 'b'],
          [null, 'n'],
          [{ not: null }, 'ab'],
          [{ in: [0, null] }, 'bn'],
        ],
      ],
      [
        'bigint',
        ['9007199254740993', '9007199254740992'],
        [
          [9007199254740993n, 'a'],
          ['9007199254740992', 'b'],
        ],
      ],
      [
        'varchar(30)',
        ["'halted'", "'0'"],
        [
          [0, 'b'],
          ['halted', 'a'],
          ['no', ''],
          [odd, ''],
          [{ notIn: ['0', 'x'] }, 'an'],
          [{ notIn: ['0', null] }, 'a'],
        ],
      ],
      [
        'char(3)',
        ["'Y'", "'N'"],
        [
          ['Y', 'a'],
          [{ in: ['Y', 'N'] }, 'ab'],
        ],
      ],
    ])('compares a %s column', async (type, [a, b], cases) => {
      const table = `of_${type.replace(/\W/g, '')}`;
      await runSql(
        dataSource,
        `CREATE TABLE ${table} (username varchar(9), password varchar(9), flag ${type});
        CREATE INDEX ${table}_flag ON ${table} (flag);
        INSERT INTO ${table} VALUES ('a', '', ${a}), ('b', '', ${b}), ('n', '', NULL);`,
      );
      for (const [index, [flag, expected]] of cases.entries()) {
        const realm = realmOf({ tables: { users: { table, where: { flag: flag as any } } } });
        let found = '';
        for (const name of 'abn') if (await realm.doGetAuthorizationInfo(name)) found += name;
        expect(found, `case ${index}`).toBe(expected);
      }
    });

    it('never takes a word for the number 0', async () => {
      const realm = realmOf({ tables: { users: { table: 'crew', where: { gone: 'yes' } } } });
      // PostgreSQL refuses the comparison.
      expect(await realm.doGetAuthorizationInfo('olek').catch(() => null)).toBeNull();
    });
  });

  it.each([
    [{ locked: { state: 'ashore' } }, LockedAccountError],
    [{ disabled: { state: { not: 'on' } } }, DisabledAccountError],
    [{ enabled: { state: 'on', deck: 4 } }, DisabledAccountError],
    [{ enabled: { deck: 4 } }, DisabledAccountError],
    [{ credentialsExpired: { deck: null } }, ExpiredCredentialsError],
  ])('reads the flag %j', async (flag, error) => {
    const { login } = managerOf([realmOf({ tables: { ...tables, users: { ...tables.users, ...flag } } })]);
    expect((await login('mira', 'pw')).hasRole('cook')).toBe(true);
    await expect(login('olek', 'pw')).rejects.toThrow(error);
  });

  describe(':id', () => {
    it.each(['l.crew = :id', 'l.crew IN (:id)', "l.crew=:id AND t.name <> 'x:id' /* :id */ -- :id"])(
      'follows the row that logged in: %s',
      async (condition) => {
        const permissions = `SELECT t.name AS permission FROM crew_task l JOIN task t ON t.id = l.task WHERE t.id > 4 AND ${condition}`;
        const realm = realmOf({ queries: { account, permissions } });
        const { login } = managerOf([realm]);
        expect(heldBy(await login('mira', 'pw')).permissions).toEqual(['log:read']);
        expect(await queriesDuring(dataSource, () => login('mira', 'pw'))).toHaveLength(2);
        expect(await realm.doGetAuthorizationInfo('twin')).toBeNull();
        expect(await realm.doGetAuthorizationInfo('nobody')).toBeNull();
      },
    );

    it('is only text between quotes', async () => {
      const permissions = "SELECT 'order:id' AS permission FROM crew WHERE username = :username";
      expect(await realmOf({ queries: { account, permissions } }).doGetAuthorizationInfo('olek')).toEqual({
        roles: [],
        permissions: ['order:id'],
      });
    });
  });

  /** Mira's grants, when her own rows add and withdraw these. */
  async function withOwnRows(added: string[], withdrawn: string[], options: TypeOrmRealmOptions = {}) {
    await dataSource.query('DELETE FROM own');
    const rows = [...added.map((it) => `(2, '${it}', 1)`), ...withdrawn.map((it) => `(2, '${it}', -1)`)];
    await dataSource.query(`INSERT INTO own VALUES (1, '*', -1), ${rows}`);
    const own = (sign: number) => `SELECT what AS permission FROM own WHERE crew = :id AND sign = ${sign}`;
    const queries = { account, permissions: own(1), withdrawnPermissions: own(-1) };
    const { login, logger } = managerOf([realmOf({ queries, principal: {}, ...options })]);
    await login('mira', 'pw');
    const { permissions } = heldBy(await login('mira', 'pw'));
    return { permissions, warnings: logger.lines.filter((it) => it.level === 'warn').map((it) => it.message) };
  }

  describe('a list in a cell', () => {
    it('is split, in grants and withdrawals', async () => {
      expect(await withOwnRows(['a:x, b:y,,', 'c:z,d:z'], ['d:z,e:z'], { splitPermissions: ',' })).toEqual({
        permissions: ['a:x', 'b:y', 'c:z'],
        warnings: [],
      });
    });

    it.each([
      'user:list,user:add',
      'user:add,role:add',
      'sys:user:list,job:log:info',
      'a:b, c:d',
      'a:b,c:d,e:f',
      'a:b;c:d',
    ])('gets one warning when %j is left whole', async (cell) => {
      const { permissions, warnings } = await withOwnRows([cell], []);
      expect(permissions).toEqual([cell]);
      expect(warnings).toEqual([expect.stringMatching(/looks like a list.*splitPermissions/)]);
    });

    it('gets a warning in any withdrawal that could be one', async () => {
      const { warnings } = await withOwnRows(['role:add'], ['user:list,role:add']);
      expect(warnings).toEqual([expect.stringMatching(/withdraws "user:list,role:add" as one.*splitPermissions/)]);
    });

    it('is not seen in a list of words', async () => {
      const cells = ['order:read,update:7', 'order:read,update', 'a,b:read', 'printer:print,query:lp1,lp2'];
      expect((await withOwnRows(cells, [])).warnings).toEqual([]);
    });

    it('of roles is found by roleHierarchy', async () => {
      const mira = await managerOf([realmOf({ tables, splitRoles: ',' })], { roleHierarchy: { cook: ['mate'] } }).login(
        'mira',
        'pw',
      );
      expect(heldBy(mira).permissions).toEqual(['galley:open', 'log:read', 'safe:open']);
    });
  });

  describe('a withdrawn permission', () => {
    it('takes only itself from grants that do not overlap it', async () => {
      const kept = ['log:*', 'order:delete:8', 'order:read', 'order:read,list:*', 'orders'];
      expect(await withOwnRows([...kept, 'order:delete:7'], ['order:delete:7', 'order:a,b', ':::'])).toEqual({
        permissions: kept,
        warnings: [],
      });
    });

    it.each([
      ['*', 'order:delete'],
      ['order', 'order:delete'],
      ['order:*', 'order:delete'],
      ['order:read,delete', 'order:delete'],
      ['order:*:7', 'order:delete'],
      ['order:delete:7', 'order:delete'],
      ['Order:Delete', 'order:delete'],
      ['order:read', 'order:*'],
      ['order:read:7', 'order:read,delete'],
      ['order:*:7', 'order:delete:7,8'],
    ])('takes the grant %s for %s, and says so once', async (grant, withdrawn) => {
      expect(await withOwnRows([grant, 'log:read'], [withdrawn])).toEqual({
        permissions: ['log:read'],
        warnings: [
          expect.stringContaining(
            `leaves "${grant}" out of the grants of "mira", because it overlaps the withdrawn "${withdrawn}"`,
          ),
        ],
      });
    });

    const withdrawing = (task: number) => ({
      ...tables,
      withdrawnPermissions: { table: 'crew_task', user: 'crew', permission: 'task', where: { task } },
    });

    it('does not come back through roleHierarchy, which gives the rest', async () => {
      const implied = async (task: number) => {
        const withdrawnPermissions = { table: 'post_task', user: 'post', permission: 'task', where: { task } };
        const realm = realmOf({ tables: { ...tables, withdrawnPermissions }, principal: {} });
        const { login, logger } = managerOf([realm], { roleHierarchy: { cook: ['unlinked'] } });
        const holds = (await login('mira', 'pw')).isPermitted('dead:post');
        return { holds, withoutUser: await realm.doGetRolePermissions(['unlinked']), log: logger.text('warn') };
      };
      expect(await implied(4)).toEqual({ holds: false, withoutUser: [], log: '' });
      expect(await implied(6)).toEqual({ holds: true, withoutUser: [], log: '' });
    });

    it("is taken from everyone's grants and a super-admin's, though its own row is dead", async () => {
      const superAdmin = { where: { id: 2 }, permissions: ['dead:*', 'helm:turn'] };
      const realm = realmOf({ tables: { ...withdrawing(2), superAdmin }, everyone: { permissions: ['dead:task'] } });
      expect(heldBy(await managerOf([realm]).login('mira', 'pw')).permissions).toEqual(['helm:turn']);
    });
  });

  it('gives a super-admin and everyone their grants only while the account is active', async () => {
    const realm = realmOf({
      tables: {
        ...tables,
        users: { ...tables.users, locked: { state: 'ashore' } },
        superAdmin: { where: { id: { in: [1, 3] } }, permissions: ['*'] },
      },
      everyone: { roles: ['crew'] },
    });
    expect(await realm.doGetAuthorizationInfo('olek')).toBeNull();
    expect(await realm.doGetAuthorizationInfo('nobody')).toBeNull();
    expect(heldBy(await managerOf([realm]).login('mira', 'pw'))).toEqual({
      roles: ['cook', 'crew'],
      permissions: ['galley:open', 'log:read'],
    });
  });

  it('makes no lookalike a super-admin, whatever the collation', async () => {
    if (db.name === 'PostgreSQL') {
      await dataSource.query(
        "CREATE COLLATION nocase (provider = icu, locale = 'und-u-ks-level1', deterministic = false)",
      );
    }
    await runSql(
      dataSource,
      `CREATE TABLE alike (username varchar(9), password varchar(9), title varchar(9) ${db.name === 'MariaDB' ? '' : 'COLLATE nocase'});
      INSERT INTO alike VALUES ('a', '', 'root'), ('b', '', 'Róot'), ('c', '', 'ROOT'), ('d', '', 'root ');`,
    );
    const realm = realmOf({
      tables: {
        users: { table: 'alike' },
        permissions: tables.permissions,
        superAdmin: { where: { title: { in: ['root'] } }, roles: ['admin'], permissions: 'everyRow' },
      },
    });
    expect((await realm.doGetAuthorizationInfo('a'))?.roles).toEqual(['admin']);
    for (const name of 'bcd') expect(await realm.doGetAuthorizationInfo(name)).toEqual({ roles: [], permissions: [] });
  });

  describe.each([
    ['tables', { tables }],
    ['queries', { queries: { account, roles: "SELECT 'cook' AS role FROM crew_post WHERE crew = :id" } }],
  ])('an object principal from %s', (_, mapping) => {
    const principal = { deckNumber: 'deck', locked: 'state', password: 'password' };

    it('has the id, the name and the chosen columns, but no password', async () => {
      const mira = await managerOf([realmOf({ ...mapping, principal })]).login('mira', 'pw');
      expect(mira.getPrincipal()).toEqual({ id: 2, username: 'mira', deckNumber: 4, locked: 'on' });
      expect(mira.hasRole('cook')).toBe(true);
    });

    it('does not pass to a new account of its name', async () => {
      const realm = realmOf({ ...mapping, principal });
      const principals = [
        { id: 2, username: 'mira' },
        { id: '2', username: 'mira' },
        'mira',
        { id: 1, username: 'mira' },
        '2',
      ];
      const expected = [true, true, true, false, false];
      expect(
        await Promise.all(principals.map(async (it) => (await realm.doGetAuthorizationInfo(it)) !== null)),
      ).toEqual(expected);
      expect(await Promise.all(principals.map((it) => realm.acceptsRemembered(it)))).toEqual(expected);
    });
  });

  it('never rounds the id of an object principal', async () => {
    await runSql(
      dataSource,
      `CREATE TABLE big (id bigint, username varchar(9), password varchar(9));
      INSERT INTO big VALUES (9007199254740993, 'ann', 'pw');`,
    );
    const found = realmOf({ tables: { users: { table: 'big' } }, principal: {} }).doGetAuthenticationInfo(
      new UsernamePasswordToken('ann', 'pw'),
    );
    if (db.name === 'sql.js') await expect(found).rejects.toThrow(/gives exactly/);
    else expect((await found)?.principal).toEqual({ id: '9007199254740993', username: 'ann' });
  });

  it('describes a user', async () => {
    const users = { ...tables.users, locked: { state: 'ashore' } };
    const realm = realmOf({ tables: { ...tables, users }, everyone: { roles: ['a\nrole admin'] } });
    expect((await realm.describeUser('mira')).split('\n')).toEqual([
      'user "mira": active',
      'role "a\\nrole admin"',
      'role cook',
      'permission galley:open',
      'permission log:read',
    ]);
    expect(await realm.describeUser('olek')).toBe('user "olek": locked');
    expect(await realm.describeUser('nobody')).toBe('user "nobody": unknown');
    expect(await realm.describeUser('twin')).toBe('user "twin": unknown, because 2 accounts match');
    await expect(managerOf([realm]).login('twin', 'pw')).rejects.toThrow(UnknownAccountError);
  });
});

const withUsers = (users: object) => ({ tables: { users: { table: 'crew', ...users } } });

it.each<[any, RegExp]>([
  [withUsers({ where: { gone: undefined } }), /users.where.gone must be a string, number/],
  [withUsers({ where: { gone: [0] } }), /users.where.gone must be/],
  [withUsers({ where: { gone: { in: [] } } }), /users.where.gone must be/],
  [withUsers({ where: { gone: { lt: 1 } } }), /users.where.gone must be/],
  [withUsers({ where: { gone: { not: 1, in: [2] } } }), /users.where.gone must be/],
  [withUsers({ where: { 'a?': 1 } }), /must be a column name/],
  [withUsers({ where: 'gone = 0' }), /users.where must be an object/],
  [withUsers({ where: new Map([['gone', 0]]) }), /users.where must be a plain object/],
  [withUsers({ where: { id: 2 ** 60 } }), /users.where.id must be exact/],
  [withUsers({ locked: { id: { notIn: [1, -(2 ** 53)] } } }), /users.locked.id must be exact/],
  [withUsers({ enabled: {} }), /at least one column/],
  [{ tables: { ...tables, superAdmin: { where: {}, roles: ['admin'] } } }, /at least one column/],
  [{ tables: { ...tables, superAdmin: { roles: ['admin'] } } }, /superAdmin.where is required/],
  [{ tables: { ...tables, superAdmin: { where: { id: 1 } } } }, /needs roles or permissions/],
  [{ tables: { ...tables, superAdmin: { where: { id: 1 }, permissions: 'a:*' } } }, /or 'everyRow'/],
  [
    { tables: { users: tables.users, superAdmin: { where: { id: 1 }, permissions: 'everyRow' } } },
    /required for 'everyRow'/,
  ],
  [{ splitPermissions: ':' }, /without :/],
  [{ everyone: { permissions: 'a:*' } }, /everyone.permissions must be an array/],
  [{ principal: ['deck'] }, /principal must be an object/],
  [{ principal: { id: 'deck' } }, /always has it/],
  [{ principal: {}, usernameOf: () => 'a' }, /principal or usernameOf/],
  [{ queries: { account, roles: "SELECT role FROM r WHERE a = ':id' AND b = :identity" } }, /as :username or :id/],
  [{ queries: { account: 'SELECT * FROM crew WHERE id = :id' } }, /account must take its parameter as :username,/],
])('TypeOrmRealm refuses the options %j', (options, message) => {
  expect(() => new TypeOrmRealm(new DataSource({ type: 'sqljs' }), options)).toThrow(message);
});
