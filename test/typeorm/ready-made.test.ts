import { Injectable, Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  DisabledAccountError,
  ExpiredCredentialsError,
  IncorrectCredentialsError,
  LockedAccountError,
  PasswordService,
  SecurityManager,
  SecurityUnavailableError,
  ShiroModule,
  SimpleAccountRealm,
  UnknownAccountError,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import {
  CreateShiroAccounts,
  ExactShiroPermissions,
  ShiroPermission,
  ShiroRole,
  ShiroUser,
  TypeOrmRealm,
} from 'nestjs-shiro/typeorm';
import { DataSource } from 'typeorm';
import { beforeAll, expect, it } from 'vitest';
import { describeOnDatabases } from '../support/databases';
import { managerOf, queriesDuring } from './helpers';

const schema = { entities: [ShiroUser, ShiroRole, ShiroPermission], migrations: [CreateShiroAccounts] };

describeOnDatabases('the ready-made entities', (db) => {
  let dataSource: DataSource;
  let realm: TypeOrmRealm;

  beforeAll(async () => {
    dataSource = await db.createDataSource({ ...schema, migrationsRun: true });
    realm = new TypeOrmRealm(dataSource);
    const passwordHash = await new PasswordService().hash('secret');
    const roles = await dataSource
      .getRepository(ShiroRole)
      .save([
        { name: 'clerk', permissions: [{ name: 'order:read' }] },
        { name: 'guest' },
        { name: 'auditor', permissions: [{ name: 'log:read' }] },
      ]);
    const held = { passwordHash, roles: roles.slice(0, 2) };
    await dataSource.getRepository(ShiroUser).save([
      { username: 'alice', ...held, permissions: [{ name: 'order:update:7' }] },
      { username: "o'brien ? :username $1 \\", passwordHash },
      { username: 'locked', ...held, locked: true },
      { username: 'disabled', ...held, disabled: true },
      { username: 'expired', ...held, credentialsExpired: true },
      { username: 'sso', ...held, passwordHash: null },
    ]);
  });

  it.each([undefined, 'app_'])(
    'have a migration that yields their schema and can be undone, prefix %s',
    async (entityPrefix) => {
      const fresh = await db.createDataSource({ ...schema, entityPrefix, migrationsRun: true });
      const pending = async () => (await fresh.driver.createSchemaBuilder().log()).upQueries.map((it) => it.query);
      expect(await pending()).toEqual([]);
      await fresh
        .getRepository(ShiroUser)
        .save({ username: 'bob', roles: [{ name: 'clerk', permissions: [{ name: 'a:b' }] }] });
      expect(await new TypeOrmRealm(fresh).doGetAuthorizationInfo('bob')).toEqual({
        roles: ['clerk'],
        permissions: ['a:b'],
      });
      await fresh.undoLastMigration();
      expect((await pending()).filter((sql) => /^CREATE TABLE .(app_)?shiro_/.test(sql))).toHaveLength(6);
    },
  );

  it('keep their rows, and tell permissions apart by case, after ExactShiroPermissions', async () => {
    const fresh = await db.createDataSource({ ...schema, entityPrefix: 'app_', migrationsRun: true });
    const [users, permissions] = [fresh.getRepository(ShiroUser), fresh.getRepository(ShiroPermission)];
    await users.save({ username: 'ann', permissions: [{ name: 'doc:é:aB' }] });
    fresh.migrations.push(new ExactShiroPermissions());
    await fresh.runMigrations();
    await fresh.undoLastMigration();
    await fresh.runMigrations();
    expect((await fresh.driver.createSchemaBuilder().log()).upQueries).toEqual([]);

    expect(await permissions.findOneBy({ name: 'doc:é:Ab' })).toBeNull();
    await users.save({ username: 'bob', permissions: [{ name: 'doc:é:Ab' }], roles: [{ name: 'clerk' }] });
    const grants = await Promise.all(
      ['ann', 'bob'].map((name) => new TypeOrmRealm(fresh).doGetAuthorizationInfo(name)),
    );
    expect(grants.map((each) => each!.permissions)).toEqual([['doc:é:aB'], ['doc:é:Ab']]);
  });

  if (db.name === 'PostgreSQL') {
    it("follow the data source's schema", async () => {
      const fresh = await db.createDataSource({ ...schema, schema: 'auth' });
      await fresh.query('CREATE SCHEMA auth');
      await fresh.runMigrations();
      await fresh.getRepository(ShiroUser).save({ username: 'bob', passwordHash: 'old' });
      const inSchema = new TypeOrmRealm(fresh, { upgradeHashes: true });
      await inSchema.upgradeCredentials!('bob', 'new', { credentials: 'old' });
      expect(await inSchema.doGetAuthenticationInfo(new UsernamePasswordToken('bob', 'x'))).toMatchObject({
        credentials: 'new',
      });
    });
  }

  it('keep the hash out of a loaded user', async () => {
    const user = await dataSource.getRepository(ShiroUser).findOneByOrFail({ username: 'alice' });
    expect(user.locked).toBe(false);
    expect(JSON.stringify(user)).not.toContain('argon2');
  });

  it('log in and load all grants in two queries', async () => {
    const { login } = managerOf([realm]);
    const queries = await queriesDuring(dataSource, async () => {
      const alice = await login('alice', 'secret');
      expect(alice.getPrincipal()).toBe('alice');
      expect(alice.hasRoles(['clerk', 'guest', 'auditor'])).toEqual([true, true, false]);
      expect(alice.isPermittedEach(['order:read:1', 'order:update:7', 'order:update:8', 'log:read'])).toEqual([
        true,
        true,
        false,
        false,
      ]);
    });
    expect(queries).toHaveLength(2);
    expect(queries.join()).not.toContain('alice');
  });

  it('take a name as text, and a user with no roles', async () => {
    const subject = await managerOf([realm]).login("o'brien ? :username $1 \\", 'secret');
    expect([subject.isAuthenticated(), subject.hasRole('clerk')]).toEqual([true, false]);
  });

  it.each(['nobody', 'alice\0', 'alice\0x', 'alice\ud800', "' OR '1'='1", "\\' OR 1=1 -- ", 'al%', '🔑'])(
    'know nobody called %j',
    async (name) => {
      await expect(managerOf([realm]).login(name, 'secret')).rejects.toThrow(UnknownAccountError);
      expect(await realm.doGetAuthorizationInfo(name)).toBeNull();
    },
  );

  it('give the name as stored, and grant to no other spelling', async () => {
    const attempt = managerOf([realm]).login('ÁLICE ', 'secret');
    if (db.name === 'MariaDB') expect((await attempt).getPrincipal()).toBe('alice');
    else await expect(attempt).rejects.toThrow(UnknownAccountError);
    expect(await realm.doGetAuthorizationInfo('ÁLICE ')).toBeNull();
    expect(await realm.acceptsRemembered('ÁLICE ')).toBe(false);
  });

  it.each([
    ['locked', LockedAccountError],
    ['disabled', DisabledAccountError],
    ['expired', ExpiredCredentialsError],
    ['sso', IncorrectCredentialsError],
  ])('tell the state of %s only to the right password', async (name, error) => {
    const { login } = managerOf([realm]);
    await expect(login(name, 'secret')).rejects.toThrow(error);
    await expect(login(name, 'wrong')).rejects.toThrow(IncorrectCredentialsError);
  });

  it('neither grant to nor remember a locked or disabled account', async () => {
    const names = ['alice', 'sso', 'expired', 'locked', 'disabled', 'nobody'];
    const grants = await Promise.all(names.map((name) => realm.doGetAuthorizationInfo(name)));
    expect(grants.map((it) => it !== null)).toEqual([true, true, true, false, false, false]);
    expect(await Promise.all(names.map((name) => realm.acceptsRemembered(name)))).toEqual([
      true,
      true,
      false,
      false,
      false,
      false,
    ]);
  });

  it('give the permissions of implied roles', async () => {
    const alice = await managerOf([realm], { roleHierarchy: { clerk: ['auditor'] } }).login('alice', 'secret');
    expect(alice.isPermitted('log:read')).toBe(true);
    expect(await realm.doGetRolePermissions(['AUDITOR'])).toEqual([]);
    expect(await realm.doGetRolePermissions([])).toEqual([]);
  });

  it.each([false, true])('follow authorizesOtherRealms: %s', async (authorizesOtherRealms) => {
    const other = new SimpleAccountRealm([{ username: 'alice', password: 'elsewhere' }]);
    const { login } = managerOf([other, new TypeOrmRealm(dataSource, { authorizesOtherRealms })]);
    expect((await login('alice', 'elsewhere')).hasRole('clerk')).toBe(authorizesOtherRealms);
  });

  it('find the account of an object principal by name, never by id', async () => {
    expect((await realm.doGetAuthorizationInfo({ id: 99, username: 'alice' } as any))?.roles).toContain('clerk');
    expect(await realm.doGetAuthorizationInfo({ id: 'alice' })).toBeNull();
    expect(await realm.doGetAuthorizationInfo(1)).toBeNull();
    const byLogin = new TypeOrmRealm(dataSource, { usernameOf: (user: any) => user.login });
    expect((await byLogin.doGetAuthorizationInfo({ id: 1, login: 'alice' } as any))?.roles).toContain('clerk');
  });

  it('report missing tables as an outage', async () => {
    const empty = new TypeOrmRealm(await db.createDataSource());
    await expect(managerOf([empty]).login('alice', 'secret')).rejects.toThrow(SecurityUnavailableError);
  });

  it('are read by a realm that Nest builds, and by a subclass with its own dependencies', async () => {
    @Injectable()
    class Settings {
      name = 'staff';
    }
    @Injectable()
    class StaffRealm extends TypeOrmRealm {
      constructor(source: DataSource, settings: Settings) {
        super(source, { name: settings.name });
      }
    }
    @Module({ providers: [Settings, { provide: DataSource, useValue: dataSource }], exports: [Settings, DataSource] })
    class DatabaseModule {}

    for (const [realmClass, name] of [
      [TypeOrmRealm, 'TypeOrmRealm'],
      [StaffRealm, 'staff'],
    ] as const) {
      const imports = [ShiroModule.forRoot({ imports: [DatabaseModule], realms: [realmClass] })];
      const app = await (await Test.createTestingModule({ imports }).compile()).init();
      const subject = app.get(SecurityManager).createSubject();
      await subject.login(new UsernamePasswordToken('alice', 'secret'));
      expect(subject.hasRole('clerk')).toBe(true);
      expect((await app.get(SecurityManager).subjectFor('alice', { realm: name })).hasRole('clerk')).toBe(true);
      await app.close();
    }
  });
});
