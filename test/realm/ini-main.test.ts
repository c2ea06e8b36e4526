import {
  ConfigurationError,
  digest,
  IncorrectCredentialsError,
  IniRealm,
  PasswordService,
  SimpleCredentialsMatcher,
} from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { errorOf, logIn } from './log-in';

const CREDENTIAL = 'org.apache.shiro.authc.credential';
const iniOf = (main: string[], stored = 'hunter2') => ['[main]', ...main, '[users]', `ann = ${stored}`].join('\n');
const matcher = (className: string, ...lines: string[]) => [
  `m = ${CREDENTIAL}.${className}`,
  'iniRealm.credentialsMatcher = $m',
  ...lines,
];
const SERVICE = [`ps = ${CREDENTIAL}.DefaultPasswordService`, 'm.passwordService = $ps'];

describe('a matcher in [main]', () => {
  it.each([
    [matcher('Sha256CredentialsMatcher'), () => digest('pw', { algorithm: 'SHA-256' })],
    [
      matcher(
        'HashedCredentialsMatcher',
        'm.hashAlgorithmName = MD5',
        'iniRealm.credentialsMatcher.hashIterations = 3',
        'm.storedCredentialsHexEncoded = false',
      ),
      () => digest('pw', { algorithm: 'MD5', iterations: 3, encoding: 'base64' }),
    ],
    [
      matcher('PasswordMatcher', ...SERVICE, 'ps.hashService.hashIterations = 9'),
      () => new PasswordService().hash('pw'),
    ],
    [matcher('SimpleCredentialsMatcher'), () => new PasswordService().hash('pw')],
  ])('is honoured (%#)', async (main, hash) => {
    const stored = await hash();
    const realm = new IniRealm({ text: iniOf(main, stored) });
    expect((await logIn(realm, 'ann', 'pw')).isAuthenticated()).toBe(true);
    await expect(logIn(realm, 'ann', stored)).rejects.toThrow(IncorrectCredentialsError);
    expect(realm.settings.ignored).toEqual([]);
  });

  it('gives way to the option, and is then listed as unused', async () => {
    const realm = new IniRealm({
      text: iniOf(matcher('Md2CredentialsMatcher')),
      credentialsMatcher: new SimpleCredentialsMatcher(),
    });
    expect((await logIn(realm, 'ann', 'hunter2')).isAuthenticated()).toBe(true);
    expect(realm.settings.ignored.map(({ line }) => line)).toEqual([2, 3]);
  });
});

describe('[main]', () => {
  it.each([
    [matcher('AllowAllCredentialsMatcher'), 2, 'not supported'],
    [['m = com.example.PasswordMatcher', 'iniRealm.credentialsMatcher = $m'], 2, 'not supported'],
    [['iniRealm.credentialsMatcher = $missing'], 2, 'must refer'],
    [[`m = ${CREDENTIAL}.Md5CredentialsMatcher`], 2, 'does not use'],
    [['m = com.example.Checker', 'jdbcRealm.credentialsMatcher = $m'], 3, 'does not use'],
    [matcher('HashedCredentialsMatcher'), 2, 'hashAlgorithmName'],
    [matcher('Md5CredentialsMatcher', 'm.hashIterations = 1,024'), 4, 'whole number'],
    [matcher('Md5CredentialsMatcher', 'm.hashSalted = true'), 4, 'salts'],
    [matcher('Md5CredentialsMatcher', 'm.hashIteration = 2'), 4, 'not supported'],
    [matcher('Md5CredentialsMatcher'), 5, 'not a hex md5 digest'],
    [matcher('PasswordMatcher'), 5, 'not a hash'],
    [matcher('PasswordMatcher', ...SERVICE, 'ps.hashService.privateSalt = hunter2'), 6, 'private salt'],
    [matcher('PasswordMatcher', 'ps = com.example.Service', 'm.passwordService = $ps'), 4, 'not supported'],
    [['authc = com.example.CaptchaFilter'], 2, 'filters.authc'],
    [['roles = org.apache.shiro.web.filter.authc.AnonymousFilter'], 2, 'filters.roles'],
    [['ip.authorizedIps = 10.0.0.0/8'], 2, 'ip['],
    [['ip.deniedIps = 10.0.0.1'], 2, 'more callers'],
    [['ssl.port = 8443'], 2, 'ssl[8443]'],
    [['filterChainResolver.globalFilters = $audit'], 2, 'each rule'],
    [['iniRealm.permissionResolver = $strict'], 2, 'permissionResolver'],
    [['s = org.apache.shiro.authc.pam.AllSuccessfulStrategy'], 2, 'allSuccessful'],
    [['shiro.loginUrl = ${LOGIN}'], 2, 'must be a path'],
    [['sessionManager.globalSessionTimeout = 30m'], 2, 'milliseconds'],
  ])('refuses %j', (main, line, cause) => {
    const error = errorOf(() => new IniRealm({ text: iniOf(main) }));
    expect(error).toBeInstanceOf(ConfigurationError);
    expect(error.message).toContain(`line ${line}:`);
    expect(error.message).toContain(cause);
    expect(error.message).not.toContain('hunter2');
  });

  it('gives its settings, the rules in order, and the keys that it did not use', () => {
    const text = `[main]
      authc = org.apache.shiro.web.filter.authc.FormAuthenticationFilter
      authc.loginUrl = /login
      shiro.loginUrl = /other
      authc.successUrl = /home
      roles.unauthorizedUrl = /denied
      perms.unauthorizedUrl = /denied
      logout.redirectUrl = /bye
      securityManager.sessionManager.globalSessionTimeout = 60000
      [urls]
      /b/** = authc, \\
        perms["x:a,b", "y"]
      /a = anon`;
    expect(new IniRealm({ text }).settings).toEqual({
      loginUrl: { value: '/login', line: 3 },
      successUrl: { value: '/home', line: 5 },
      unauthorizedUrl: { value: '/denied', line: 6 },
      logoutUrl: { value: '/bye', line: 8 },
      sessionTimeout: { value: 60_000, line: 9 },
      urls: [
        { pattern: '/b/**', chain: 'authc, perms["x:a,b", "y"]', line: 11 },
        { pattern: '/a', chain: 'anon', line: 13 },
      ],
      ignored: [
        { key: 'authc', line: 2 },
        { key: 'shiro.loginUrl', line: 4 },
      ],
    });
  });
});
