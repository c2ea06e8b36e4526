import {
  digest,
  HashedCredentialsMatcher,
  IncorrectCredentialsError,
  PasswordService,
  UnknownAccountError,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { TypeOrmRealm } from 'nestjs-shiro/typeorm';
import { DataSource } from 'typeorm';
import { beforeAll, expect, it } from 'vitest';
import { describeOnDatabases } from '../support/databases';
import { managerOf, queriesDuring, runSql } from './helpers';

const MD5_HASH = '1e923b90f26d3078e0c6611427d1ace9';
const md5 = () => new HashedCredentialsMatcher({ algorithm: 'MD5', iterations: 1024 });
const sha256 = { algorithm: 'SHA-256', iterations: 1024, encoding: 'base64', salt: 'one for all' } as const;

const tTables = {
  users: { table: 't_user', salt: 'salt' },
  roles: { table: 't_role' },
  permissions: { table: 't_perms' },
  userRoles: { table: 't_user_role', user: 'userid', role: 'roleid' },
  rolePermissions: { table: 't_role_perms', role: 'roleid', permission: 'permsid' },
};
const tQueries = {
  account: 'SELECT * FROM t_user WHERE username = :username;',
  roles: `SELECT r.name AS role FROM t_role r JOIN t_user_role ur ON ur.roleid = r.id
    JOIN t_user u ON u.id = ur.userid WHERE u.username = :username -- it's by name`,
  permissions: `SELECT p.name AS permission FROM t_perms p JOIN t_role_perms rp ON rp.permsid = p.id
    JOIN t_user_role ur ON ur.roleid = rp.roleid JOIN t_user u ON u.id = ur.userid WHERE u.username = :username`,
  rolePermissions: `SELECT r.name AS role, p.name AS permission FROM t_role r JOIN t_role_perms rp ON rp.roleid = r.id
    JOIN t_perms p ON p.id = rp.permsid WHERE r.name IN (:...roles)`,
};
const uaTables = {
  users: { table: 'ua_user_info', username: 'name' },
  roles: { table: 'ua_role_info', name: 'code' },
  permissions: { table: 'ua_authority_info', name: 'uri' },
  userRoles: { table: 'ua_user_role_relation', user: 'user_id', role: 'role_id' },
  rolePermissions: { table: 'ua_role_authority_relation', role: 'role_id', permission: 'authority_id' },
};

describeOnDatabases('TypeOrmRealm on existing tables', (db) => {
  let dataSource: DataSource;
  const column = async (sql: string) => Object.values((await dataSource.query(sql))[0])[0] as string;

  beforeAll(async () => {
    dataSource = await db.createDataSource();
    const shaHash = await digest('123456', sha256);
    await runSql(
      dataSource,
      `CREATE TABLE t_user (id int, username varchar(40), password varchar(40), salt varchar(40));
      CREATE TABLE t_role (id int, name varchar(40));
      CREATE TABLE t_perms (id int, name varchar(80), url varchar(80));
      CREATE TABLE t_user_role (userid int, roleid int);
      CREATE TABLE t_role_perms (roleid int, permsid int);
      INSERT INTO t_user VALUES ${['ann', 'loner', 'twin', 'twin'].map((name, n) => `(${n + 1}, '${name}', '${MD5_HASH}', '7G&;-')`)};
      INSERT INTO t_role VALUES (1, 'admin'), (2, 'empty'), (3, 'other');
      INSERT INTO t_perms VALUES (1, 'user:*', '/user'), (2, NULL, '/menu'), (3, 'order:*', '/order');
      INSERT INTO t_user_role VALUES (1, 1), (1, 2), (3, 1);
      INSERT INTO t_role_perms VALUES (1, 1), (1, 2), (3, 3);
      CREATE TABLE ua_user_info (id bigint, name varchar(40), password varchar(128));
      CREATE TABLE ua_role_info (id bigint, code varchar(40));
      CREATE TABLE ua_authority_info (id bigint, uri varchar(80));
      CREATE TABLE ua_user_role_relation (user_id bigint, role_id bigint);
      CREATE TABLE ua_role_authority_relation (role_id bigint, authority_id bigint);
      INSERT INTO ua_user_info VALUES ${['张三', 'up1', 'up2', 'raced'].map((name, n) => `(${n + 1}, '${name}', '${shaHash}')`)};
      INSERT INTO ua_role_info VALUES (1, 'ADMIN');
      INSERT INTO ua_authority_info VALUES (1, '/user/list'), (2, '/user/delete');
      INSERT INTO ua_user_role_relation VALUES (1, 1);
      INSERT INTO ua_role_authority_relation VALUES (1, 1);`,
    );
  });

  it.each([
    ['names', { tables: tTables }],
    ['own SQL', { queries: tQueries }],
  ])('reads the MD5 schema by %s', async (_, mapping) => {
    const realm = new TypeOrmRealm(dataSource, { ...mapping, credentialsMatcher: md5() });
    const { login } = managerOf([realm]);
    expect(await queriesDuring(dataSource, () => login('ann', '123456'))).toHaveLength(2);
    const ann = await login('ann', '123456');
    expect(ann.hasRoles(['admin', 'empty', 'other'])).toEqual([true, true, false]);
    expect(ann.isPermittedEach(['user:add', 'order:add'])).toEqual([true, false]);
    expect(await realm.doGetAuthorizationInfo('loner')).toEqual({ roles: [], permissions: [] });
    expect(await realm.doGetRolePermissions(['other', 'empty'])).toEqual(['order:*']);
    await expect(login('ann', MD5_HASH)).rejects.toThrow(IncorrectCredentialsError);
    await expect(login('twin', '123456')).rejects.toThrow(UnknownAccountError);
    expect(await realm.doGetAuthorizationInfo('twin')).toBeNull();
  });

  it('reads the SHA-256 schema, and leaves its hashes alone unless asked', async () => {
    const { login } = managerOf([
      new TypeOrmRealm(dataSource, { tables: uaTables, credentialsMatcher: new HashedCredentialsMatcher(sha256) }),
    ]);
    const subject = await login('张三', '123456');
    expect(subject.hasRole('ADMIN')).toBe(true);
    expect(subject.isPermittedEach(['/user/list', '/user/delete'])).toEqual([true, false]);
    await expect(login('张三', '1234567')).rejects.toThrow(IncorrectCredentialsError);
    expect(await column('SELECT password FROM ua_user_info WHERE id = 1')).toHaveLength(44);
  });

  it('reads links that hold the names themselves, under names that need escaping', async () => {
    const [table, name] = db.name === 'MariaDB' ? ['`user list`', '`a"b``c`'] : ['"user list"', '"a""b`c"'];
    await runSql(
      dataSource,
      `CREATE TABLE ${table} (${name} varchar(20), password varchar(40));
      CREATE TABLE user_roles (username varchar(20), role_name varchar(20));
      CREATE TABLE roles_permissions (role_name varchar(20), permission varchar(20));
      INSERT INTO ${table} VALUES ('ann', NULL);
      INSERT INTO user_roles VALUES ('ann', 'admin'), ('bob', 'other');
      INSERT INTO roles_permissions VALUES ('admin', 'a:*'), ('other', 'b:*');`,
    );
    const realm = new TypeOrmRealm(dataSource, {
      tables: {
        users: { table: 'user list', id: 'a"b`c', username: 'a"b`c' },
        userRoles: { table: 'user_roles', user: 'username', role: 'role_name' },
        rolePermissions: { table: 'roles_permissions', role: 'role_name', permission: 'permission' },
      },
    });
    expect(await realm.doGetAuthorizationInfo('ann')).toEqual({ roles: ['admin'], permissions: ['a:*'] });
    expect(await realm.doGetRolePermissions(['other'])).toEqual(['b:*']);
  });

  const bits = db.name === 'sql.js' ? ["x'01'", "x'00'"] : ["b'1'", "b'0'"];
  it.each([
    ['boolean', 'true', 'false', 'NULL'],
    ['smallint', '1', '0', '2'],
    ['bigint', '1', '0', '-1'],
    ['bit(1)', bits[0], bits[1], 'NULL'],
    ['char(1)', "'Y'", "'N'", "'D'"],
    ['char(5)', "'t'", "'false'", "'maybe'"],
  ])('reads flags of type %s, and keeps out what it cannot read', async (type, yes, no, other) => {
    const table = `flags_${type.replace(/\W/g, '')}`;
    await runSql(
      dataSource,
      `CREATE TABLE ${table} (username varchar(9), password varchar(9), flag ${type});
      INSERT INTO ${table} VALUES ('yes', '', ${yes}), ('no', '', ${no}), ('other', '', ${other});`,
    );
    const keptOut = async (option: string, field: 'locked' | 'disabled') => {
      const realm = new TypeOrmRealm(dataSource, { tables: { users: { table, [option]: 'flag' } } });
      const names = [];
      for (const name of ['yes', 'no', 'other']) {
        const blocked = (await realm.doGetAuthenticationInfo(new UsernamePasswordToken(name, 'x')))![field];
        expect((await realm.doGetAuthorizationInfo(name)) === null).toBe(blocked);
        if (blocked) names.push(name);
      }
      return names;
    };
    const flagged = other === 'NULL' ? ['yes'] : ['yes', 'other'];
    expect(await keptOut('locked', 'locked')).toEqual(flagged);
    expect(await keptOut('disabled', 'disabled')).toEqual(flagged);
    expect(await keptOut('enabled', 'disabled')).toEqual(['no', 'other']);
  });

  it.each(['latin1', 'utf8mb3'])('knows nobody whose name a %s column could not hold', async (charset) => {
    const suffix = db.name === 'MariaDB' ? `CHARACTER SET ${charset}` : '';
    await dataSource.query(`CREATE TABLE in_${charset} (username varchar(9), password varchar(9)) ${suffix}`);
    await dataSource.query(`INSERT INTO in_${charset} VALUES ('?', '')`);
    const realm = new TypeOrmRealm(dataSource, { tables: { users: { table: `in_${charset}` } } });
    await expect(managerOf([realm]).login('🔑', 'secret')).rejects.toThrow(UnknownAccountError);
    expect(await realm.doGetAuthorizationInfo('🔑')).toBeNull();
  });

  it('names a column that own SQL left out', async () => {
    const realm = new TypeOrmRealm(dataSource, {
      queries: { account: 'SELECT password FROM t_user WHERE username = :username' },
    });
    await expect(managerOf([realm]).login('ann', '123456')).rejects.toThrow(
      /queries.account must select a column AS username/,
    );
  });

  it.each([
    ['up1', { tables: uaTables, upgradeHashes: true }],
    [
      'up2',
      {
        queries: { account: 'SELECT name AS username, password FROM ua_user_info WHERE name = :username' },
        upgradeHashes: { table: 'ua_user_info', username: 'name' },
      },
    ],
  ])('upgrades the hash of %s, once', async (name, options) => {
    const { login } = managerOf([
      new TypeOrmRealm(dataSource, { ...options, credentialsMatcher: new HashedCredentialsMatcher(sha256) }),
    ]);
    await login(name, '123456');
    expect(await column(`SELECT password FROM ua_user_info WHERE name = '${name}'`)).toMatch(/^\$argon2id\$/);
    expect(await column('SELECT password FROM ua_user_info WHERE id = 1')).toHaveLength(44);
    expect(await queriesDuring(dataSource, () => login(name, '123456'))).toHaveLength(2);
    await expect(login(name, '654321')).rejects.toThrow(IncorrectCredentialsError);
  });

  it('upgrades in a table that is named with its schema', async () => {
    const schema = { 'sql.js': 'main', PostgreSQL: 'public' }[db.name] ?? dataSource.driver.database;
    await runSql(
      dataSource,
      `CREATE TABLE wide (username text, password text);\nINSERT INTO wide VALUES ('ann', 'old');`,
    );
    const realm = new TypeOrmRealm(dataSource, { tables: { users: { table: `${schema}.wide` } }, upgradeHashes: true });
    await realm.upgradeCredentials!('ann', 'new', { credentials: 'old' });
    expect(await column('SELECT password FROM wide')).toBe('new');
  });

  it('writes nothing to a column that is too narrow, and says so', async () => {
    const { login, logger } = managerOf([
      new TypeOrmRealm(dataSource, { tables: tTables, credentialsMatcher: md5(), upgradeHashes: true }),
    ]);
    const queries = await queriesDuring(dataSource, () => login('ann', '123456'));
    expect(queries.join()).not.toContain('UPDATE');
    expect(await column('SELECT password FROM t_user WHERE id = 1')).toBe(MD5_HASH);
    expect(logger.text()).toContain('t_user.password to hold 97 characters');
  });

  it('replaces only the hash that it verified', async () => {
    const realm = new TypeOrmRealm(dataSource, { tables: uaTables, upgradeHashes: true });
    const stored = await column('SELECT password FROM ua_user_info WHERE id = 4');
    const hash = await new PasswordService().hash('old password');
    for (const credentials of ['since changed', stored.toLowerCase()])
      await realm.upgradeCredentials!('raced', hash, { credentials });
    expect(await column('SELECT password FROM ua_user_info WHERE id = 4')).toBe(stored);
  });
});

it.each<[any, RegExp]>([
  [{ table: {} }, /Unknown option "TypeOrmRealm.table"/],
  [{ tables: {} }, /tables.users is required/],
  [{ tables: { users: { table: 'u', lock: 'x' } } }, /Unknown option "TypeOrmRealm.tables.users.lock"/],
  [{ tables: { users: { table: 'u', salt: 'a?' } } }, /salt must be a column name/],
  [{ tables: { ...tTables, userRoles: undefined } }, /userRoles is required/],
  [{ tables: { ...tTables, rolePermissions: undefined } }, /needs rolePermissions or userPermissions/],
  [{ tables: tTables, queries: tQueries }, /not both/],
  [{ queries: { account: 'SELECT * FROM u WHERE name = ?' } }, /as :username/],
  [{ queries: { account: "SELECT * FROM u WHERE name = ':username'" } }, /out of quotes/],
  [{ queries: tQueries, upgradeHashes: true }, /upgradeHashes must be \{ table/],
])('TypeOrmRealm refuses the options %j', (options, message) => {
  expect(() => new TypeOrmRealm(new DataSource({ type: 'sqljs' }), options)).toThrow(message);
});
