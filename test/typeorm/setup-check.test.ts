import { digest, HashedCredentialsMatcher } from 'nestjs-shiro';
import { TypeOrmRealm, type TypeOrmRealmOptions } from 'nestjs-shiro/typeorm';
import { DataSource } from 'typeorm';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { startApp } from '../support/app';
import { describeOnDatabases } from '../support/databases';
import { managerOf, runSql } from './helpers';

const tables = {
  users: { table: 'crew' },
  userRoles: { table: 'crew_post', user: 'crew', role: 'post' },
  rolePermissions: { table: 'rights', role: 'role', permission: 'permission' },
};
const queries = {
  account: 'SELECT id, username, password FROM crew WHERE username = :username',
  roles: 'SELECT post AS role FROM crew_post WHERE crew = :id',
};
const rolePermissions = 'SELECT role, permission FROM rights WHERE role IN (:...roles)';
const permissions = 'SELECT permission FROM rights JOIN crew_post ON post = role WHERE crew = :id';
const hierarchy = { roleHierarchy: { cook: ['hand'] } };

describeOnDatabases("TypeOrmRealm's set-up check", (db) => {
  let dataSource: DataSource;

  async function bootLog(options: TypeOrmRealmOptions, settings = {}, source = dataSource) {
    const { logger, checked } = managerOf([new TypeOrmRealm(source, options)], settings);
    await checked;
    return logger.lines.map(({ level, message }) => `${level}: ${message}`);
  }

  beforeAll(async () => {
    dataSource = await db.createDataSource();
    await runSql(
      dataSource,
      `CREATE TABLE crew (id int, username varchar(20), password varchar(200), short varchar(32), gone int);
      CREATE TABLE crew_post (crew int, post varchar(20));
      CREATE TABLE rights (role varchar(20), permission varchar(20));
      CREATE TABLE bare (username varchar(20), password varchar(20));`,
    );
  });

  it('has nothing to say of a sound mapping', async () => {
    expect(await bootLog({ tables, upgradeHashes: true })).toEqual([]);
    expect(await bootLog({ tables: { users: { table: 'bare' } } })).toEqual([]);
    expect(await bootLog({ queries: { ...queries, permissions, rolePermissions } }, hierarchy)).toEqual([]);
  });

  it.each<TypeOrmRealmOptions>([
    { tables: { users: { table: 'crew', where: { gone: 0 } } } },
    { queries: { account: `${queries.account} and gone = 0` } },
  ])('warns of soft deletion with a principal that is only a name: %j', async (options) => {
    expect(await bootLog(options)).toEqual([
      expect.stringMatching(/^warn: .*next account of that name.*principal: \{\}/),
    ]);
    expect(await bootLog({ ...options, principal: {} })).toEqual([]);
  });

  it('names every wrong table and column, with its option', async () => {
    const users = { table: 'crew', salt: 'pepper', locked: { state: 2 }, where: { gone: 0, deleted: 0 } };
    const wrong = { ...tables, users, roles: { table: 'posts' }, permissions: { table: 'crew' } };
    const lines = await bootLog({
      tables: { ...wrong, superAdmin: { where: { uid: 1 }, roles: ['a'] } },
      principal: { deck: 'dek' },
    });
    expect(lines.map((line) => /^error: Realm TypeOrmRealm cannot read the (.*?\)): /.exec(line)?.[1])).toEqual([
      'column "pepper" of "crew" (tables.users.salt)',
      'column "state" of "crew" (tables.users.locked)',
      'column "deleted" of "crew" (tables.users.where)',
      'column "uid" of "crew" (tables.superAdmin.where)',
      'column "dek" of "crew" (principal.deck)',
      'table "posts" (tables.roles)',
      'column "name" of "crew" (tables.permissions.name)',
    ]);
  });

  it.each<[TypeOrmRealmOptions, RegExp]>([
    [
      { queries: { ...queries, roles: 'SELECT rank_name AS role FROM crew WHERE id = :id' } },
      /queries.roles: .*rank_name/,
    ],
    [
      { queries: { ...queries, roles: 'SELECT post FROM crew_post WHERE crew = :id' } },
      /queries.roles must select a column AS role/,
    ],
    [
      { queries: { ...queries, account: 'SELECT * FROM bare WHERE username = :username' } },
      /queries.account must select a column AS id/,
    ],
    [{ queries, principal: { deck: 'deck' } }, /queries.account must select a column AS deck/],
    [
      { queries, upgradeHashes: { table: 'crew', password: 'hash' } },
      /column "hash" of "crew" \(upgradeHashes.password\)/,
    ],
    [
      { tables: { users: { table: 'crew', password: 'short' } }, upgradeHashes: true },
      /^warn: .*crew.short to hold 97/,
    ],
  ])('finds the fault in %j', async (options, message) => {
    expect(await bootLog(options)).toEqual([expect.stringMatching(message)]);
  });

  it.each<[object, object, RegExp]>([
    [{}, {}, /never runs queries.rolePermissions.* no roleHierarchy/],
    [{ permissions }, {}, /never runs queries.rolePermissions.* no roleHierarchy/],
    [{ roles: undefined }, hierarchy, /never runs queries.rolePermissions.* no queries.roles/],
    [{}, hierarchy, /only for the roles that roleHierarchy implies/],
  ])('warns of a rolePermissions query beside %j and %j', async (more, settings, message) => {
    const lines = await bootLog({ queries: { ...queries, rolePermissions, ...more } }, settings);
    expect(lines).toEqual([expect.stringMatching(message)]);
    expect(lines[0]).toMatch(/^warn: .*from queries.permissions/);
  });

  it('blames no name while the database is down', async () => {
    const down = await db.createDataSource();
    vi.spyOn(down, 'query').mockRejectedValue(new Error('connection refused'));
    for (const options of [{ tables }, { queries }]) {
      expect(await bootLog(options, {}, down)).toEqual([
        expect.stringMatching(/set-up check .* failed: .*connection refused/),
      ]);
    }
  });

  it('logs at the boot of an application, which starts', async () => {
    const realms = [new TypeOrmRealm(dataSource, { tables: { users: { table: 'crews' } } })];
    const { logger } = await startApp('express', { options: { realms } });
    expect(logger.text('error')).toContain('cannot read the table "crews" (tables.users)');
  });

  it('upgrades the hash behind an object principal', async () => {
    await dataSource.query(
      `INSERT INTO crew (id, username, password) VALUES (9, 'ann', '${await digest('pw', { algorithm: 'MD5' })}')`,
    );
    const credentialsMatcher = new HashedCredentialsMatcher({ algorithm: 'MD5' });
    await managerOf([
      new TypeOrmRealm(dataSource, { tables, credentialsMatcher, principal: {}, upgradeHashes: true }),
    ]).login('ann', 'pw');
    expect((await dataSource.query('SELECT password FROM crew WHERE id = 9'))[0].password).toMatch(/^\$argon2id/);
  });

  describe('an upgrade through a query that does not give the column as it is', () => {
    it.each([
      ['cut', 'reef', 'SUBSTR(password, 5)'],
      ['recoded', '', 'LOWER(password)'],
    ])('keeps the old hash, and says why: %s', async (name, prefix, column) => {
      const stored = prefix + (await digest('pw', { algorithm: 'MD5' }));
      await dataSource.query(`INSERT INTO crew (username, password) VALUES ('${name}', '${stored}')`);
      const realm = new TypeOrmRealm(dataSource, {
        credentialsMatcher: new HashedCredentialsMatcher({ algorithm: 'MD5' }),
        queries: { account: `SELECT username, ${column} AS password FROM crew WHERE username = :username` },
        upgradeHashes: { table: 'crew' },
      });
      const { login, logger } = managerOf([realm]);
      await login(name, 'pw');
      expect(logger.text('error')).toContain('needs the account query to give crew.password as it is stored');
      expect(await dataSource.query(`SELECT password FROM crew WHERE username = '${name}'`)).toEqual([
        { password: stored },
      ]);
    });
  });
});

it('a DataSource that is not initialised yet is no error', async () => {
  const { logger, checked } = managerOf([new TypeOrmRealm(new DataSource({ type: 'sqljs' }))]);
  await checked;
  expect(logger.lines).toEqual([{ level: 'log', message: expect.stringContaining('not initialised yet') }]);
});
