import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  BearerToken,
  ConfigurationError,
  digest,
  HashedCredentialsMatcher,
  IncorrectCredentialsError,
  IniRealm,
  type SecurityOptions,
  SimpleAccountRealm,
  UnknownAccountError,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startApp } from '../support/app';
import { recordingLogger } from '../support/logger';
import { managerOf } from '../support/manager';
import { errorOf, logIn } from './log-in';

const SHIRO = 'org.apache.shiro';
const JDBC = `db = ${SHIRO}.realm.jdbc.JdbcRealm`;
const realmOf = (main: string[], stored = 'hunter2') =>
  new IniRealm({ text: ['[main]', ...main, '[users]', `ann = ${stored}, boss`, '[roles]', 'boss = *'].join('\n') });

const reading = (resource: string, className = `${SHIRO}.realm.text.IniRealm`) => [
  `file = ${className}`,
  `file.resourcePath = ${resource}`,
  'securityManager.realm = $file',
];

describe('the accounts of [users]', () => {
  it.each([
    [[JDBC, 'securityManager.realms = $db'], 'line 3 leaves out $iniRealm'],
    [[JDBC, 'securityManager.realm = $db'], 'line 3 leaves out $iniRealm'],
    [[JDBC, 'securityManager.realms = $iniRealm', 'securityManager.realm = $db'], 'line 4'],
    [[JDBC, 'securityManager.realms = $db # , $iniRealm'], 'line 3'],
    [[JDBC, 'securityManager.realms = $db, $iniRealm', 'securityManager.authenticator.realms = $db'], 'line 4'],
    [[JDBC, 'securityManager.realms = $db, $iniRealm2'], 'line 3'],
    [['securityManager.realms = ${REALMS}'], 'line 2'],
    [['iniRealm = com.example.Staff'], 'line 2 gives the name iniRealm to another realm'],
    [['iniRealm = com.example.Staff', 'securityManager.realms = $iniRealm'], 'line 2 gives the name'],
    [reading('file:/etc/acme/shiro.ini'), 'line 4 leaves out $iniRealm'],
    [reading('C:\\acme\\shiro.ini'), 'line 4 leaves out $iniRealm'],
    [reading('classpath:shiro.ini', 'com.example.Sha256IniRealm'), 'cannot tell how it checks a password'],
  ])('are switched off by %j', async (main, cause) => {
    const logger = recordingLogger();
    const realm = realmOf(main);
    const manager = managerOf({ realms: [realm], logger });
    const login = manager.createSubject().login(new UsernamePasswordToken('ann', 'hunter2'));
    await expect(login).rejects.toThrow(UnknownAccountError);
    expect((await manager.subjectFor('ann')).isPermitted('doc:read')).toBe(false);
    expect(realm.acceptsRemembered('ann')).toBe(false);
    expect(logger.text('warn')).toContain(cause);
    expect(logger.text()).not.toContain('hunter2');
  });

  it.each([
    [[JDBC]],
    [[JDBC, 'securityManager.realms = $db,$iniRealm']],
    [[JDBC, 'securityManager.realm = $db', 'securityManager.realms = $iniRealm, $db']],
    [[JDBC, 'securityManager.authenticator.realms = $db']],
  ])('stay on with %j', async (main) => {
    const logger = recordingLogger();
    const subject = managerOf({ realms: [realmOf(main)], logger }).createSubject();
    await subject.login(new UsernamePasswordToken('ann', 'hunter2'));
    expect([subject.isPermitted('doc:read'), logger.text('warn')]).toEqual([true, '']);
  });

  it('stay on for a resource of the same name, with a warning unless its whole path is this file', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'ini-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const path = join(folder, 'shiro.ini');
    const warningFor = async (resource: string) => {
      writeFileSync(path, ['[main]', ...reading(resource), '[users]', 'ann = hunter2'].join('\n'));
      const logger = recordingLogger();
      const subject = managerOf({ realms: [new IniRealm({ path })], logger }).createSubject();
      await subject.login(new UsernamePasswordToken('ann', 'hunter2'));
      return logger.text('warn');
    };
    expect(await warningFor(`file:${path}`)).toBe('');
    expect(await warningFor('classpath:shiro.ini')).toContain('line 3 names a file of the same name');
  });

  it('are on for a class that we do not know once its matcher is given', async () => {
    const stored = await digest('pw', { algorithm: 'SHA-256' });
    const realm = new IniRealm({
      text: ['[main]', ...reading('classpath:shiro.ini', 'com.example.Own'), '[users]', `ann = ${stored}`].join('\n'),
      credentialsMatcher: new HashedCredentialsMatcher({ algorithm: 'SHA-256' }),
    });
    expect((await logIn(realm, 'ann', 'pw')).isAuthenticated()).toBe(true);
    await expect(logIn(realm, 'ann', stored)).rejects.toThrow(IncorrectCredentialsError);
  });

  it('are named in the advice on a line that keeps them off', async () => {
    const { logger } = await startApp('express', { options: { realms: [realmOf(['iniRealm = com.example.Staff'])] } });
    expect(logger.text('warn')).toMatch(/Delete \[users\] before you remove.*line 2 "iniRealm"/);
  });
});

describe("another realm's matcher", () => {
  const MD5 = [`m = ${SHIRO}.authc.credential.Md5CredentialsMatcher`, 'm.hashIterations = 2'];
  const SALTED = [
    `hashes = ${SHIRO}.crypto.hash.DefaultHashService`,
    'hashes.privateSalt = c2FsdA==',
    'm = com.example.RetryLimitCredentialsMatcher',
    'm.hashService = $hashes',
  ];

  it.each([
    [[...MD5, JDBC, 'db.credentialsMatcher = $m']],
    [[...MD5, 'm.hashIterations = 3', 'own = com.example.Staff', 'own.credentialsMatcher = $m']],
    [[...SALTED, JDBC, 'db.credentialsMatcher = $m']],
    [[`idle = ${SHIRO}.authc.credential.PasswordMatcher`]],
    [
      [
        ...SALTED,
        `file = ${SHIRO}.realm.text.IniRealm`,
        'file.resourcePath = staff.ini',
        'file.credentialsMatcher = $m',
      ],
    ],
  ])('neither stops the boot nor checks [users]: %j', async (main) => {
    expect((await logIn(realmOf(main), 'ann', 'hunter2')).isAuthenticated()).toBe(true);
  });

  it('stops nothing where no account can log in', () => {
    const token = new UsernamePasswordToken('ann', 'hunter2');
    const switchedOff = realmOf([...SALTED, 'iniRealm.credentialsMatcher = $m', JDBC, 'securityManager.realms = $db']);
    const empty = new IniRealm({ text: ['[main]', ...SALTED].join('\n') });
    expect([switchedOff.supports(token), empty.supports(token)]).toEqual([false, false]);
  });

  it('checks [users] too when the realms share it', async () => {
    const stored = await digest('pw', { algorithm: 'MD5', iterations: 2 });
    const realm = realmOf([...MD5, JDBC, 'db.credentialsMatcher = $m', 'iniRealm.credentialsMatcher = $m'], stored);
    expect((await logIn(realm, 'ann', 'pw')).isAuthenticated()).toBe(true);
    await expect(logIn(realm, 'ann', stored)).rejects.toThrow(IncorrectCredentialsError);
  });

  it('checks [users] when its IniRealm may be for this file under an earlier name', async () => {
    const stored = await digest('pw', { algorithm: 'MD5', iterations: 2 });
    const file = [`file = ${SHIRO}.realm.text.IniRealm`, 'file.resourcePath = classpath:old.ini'];
    const realm = realmOf([...MD5, ...file, 'file.credentialsMatcher = $m'], stored);
    await expect(logIn(realm, 'ann', stored)).rejects.toThrow(IncorrectCredentialsError);
  });

  it.each([
    [[...MD5, 'inirealm.credentialsMatcher = $m', 'securityManager.realms = $inirealm, $iniRealm'], 'does not use'],
    [[...MD5, 'own = com.example.AuditedIniRealm', 'own.credentialsMatcher = $m'], 'does not use'],
    [
      [...MD5, 'own = com.example.Staff', 'own.resourcePath = shiro.ini', 'own.credentialsMatcher = $m'],
      'does not use',
    ],
    [[...SALTED, JDBC, 'db.credentialsMatcher = $m', 'iniRealm.credentialsMatcher = $m'], 'private salt'],
  ])('still stops the boot when it may be meant for [users]: %j', (main, cause) => {
    expect(() => realmOf(main)).toThrow(cause);
  });
});

describe('a strategy in [main]', () => {
  const ASSIGN = 'securityManager.authenticator.authenticationStrategy = $s';
  const stock = (name: string) => `s = ${SHIRO}.authc.pam.${name}SuccessfulStrategy`;
  const OWN_AUTHENTICATOR = ['a = com.example.ByLoginType', 'securityManager.authenticator = $a'];
  const second = (password: string) => new SimpleAccountRealm([{ username: 'ann', password, roles: ['second'] }]);
  const rolesAfterLogin = async (options: SecurityOptions) => {
    const subject = managerOf(options).createSubject();
    await subject.login(new UsernamePasswordToken('ann', 'hunter2'));
    return subject.hasRoles(['boss', 'second']);
  };

  it.each([
    [[stock('AtLeastOne'), ASSIGN], true],
    [[stock('First'), ASSIGN], false],
    [[stock('First'), ASSIGN, `idle = ${SHIRO}.authc.pam.AllSuccessfulStrategy`], false],
    [[stock('First')], true],
    [
      [
        's = com.example.Both',
        `idle = ${SHIRO}.authc.pam.ModularRealmAuthenticator`,
        'idle.authenticationStrategy = $s',
      ],
      true,
    ],
  ])('decides which realms grant: %j', async (main, secondGrants) => {
    expect(await rolesAfterLogin({ realms: [realmOf(main), second('hunter2')] })).toEqual([true, secondGrants]);
  });

  it.each([
    [[stock('All'), ASSIGN]],
    [
      [
        stock('All'),
        `a = ${SHIRO}.authc.pam.ModularRealmAuthenticator`,
        'a.authenticationStrategy = $s',
        'securityManager.authenticator = $a',
      ],
    ],
  ])('needs every realm to accept: %j', async (lines) => {
    const main = [JDBC, ...lines];
    expect(await rolesAfterLogin({ realms: [realmOf(main), second('hunter2')] })).toEqual([true, true]);
    await expect(rolesAfterLogin({ realms: [realmOf(main), second('other')] })).rejects.toThrow(
      IncorrectCredentialsError,
    );
  });

  it('stops the boot when a realm that had to accept is missing', () => {
    const noAccounts = new IniRealm({ text: '[urls]\n/** = authc', name: 'rules' });
    const bearerOnly = Object.assign(second('hunter2'), { supports: (token: object) => token instanceof BearerToken });
    expect(() => managerOf({ realms: [realmOf([JDBC, stock('All'), ASSIGN]), noAccounts, bearerOnly] })).toThrow(
      /line 4: .*Add a realm for each of "db"/,
    );
  });

  it.each([
    [['s = com.example.BothMustAgree', ASSIGN], 3],
    [['s = com.example.FirstSuccessfulStrategy', ASSIGN], 3],
    [[ASSIGN], 2],
    [['s = com.example.BothMustAgree', 'fromElsewhere.authenticationStrategy = $s'], 3],
    [[...OWN_AUTHENTICATOR, stock('All'), ASSIGN], 3],
  ])('stops the boot for a class that we do not know, until the option replaces it: %j', async (main, line) => {
    const error = errorOf(() => managerOf({ realms: [realmOf(main)] }));
    expect(error).toBeInstanceOf(ConfigurationError);
    expect(error.message).toMatch(new RegExp(`line ${line}: .*option authenticationStrategy`));
    const realms = [realmOf(main), second('hunter2')];
    expect(await rolesAfterLogin({ realms, authenticationStrategy: 'firstSuccessful' })).toEqual([true, false]);
  });

  it('stops the boot for an unknown authenticator only where it had realms to choose from', async () => {
    expect(await rolesAfterLogin({ realms: [realmOf(OWN_AUTHENTICATOR)] })).toEqual([true, false]);
    expect(() => managerOf({ realms: [realmOf(OWN_AUTHENTICATOR), second('other')] })).toThrow(
      /line 3: .*option authenticationStrategy/,
    );
  });
});
