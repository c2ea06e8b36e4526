import { IniRealm, SimpleAccountRealm } from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { type AppSetup, describeOnPlatforms, startApp } from '../support/app';
import type { Reply } from '../support/http';

const SHIRO = 'org.apache.shiro';
const SESSION_COOKIE = [
  `jar = ${SHIRO}.web.servlet.SimpleCookie`,
  `keeper = ${SHIRO}.web.session.mgt.DefaultWebSessionManager`,
  'keeper.sessionIdCookie = $jar',
  'securityManager.sessionManager = $keeper',
];
const REMEMBER_COOKIE = 'securityManager.rememberMeManager.cookie';
const form = { username: 'ann', password: 'hunter2', rememberMe: 'on' };

/** The lines of `main` start at line 2. */
function withIni(main: string[], options: AppSetup['options'] = {}, urls = ['/** = authc']): AppSetup {
  const text = ['[main]', ...main, 'shiro.loginUrl = /login', '[users]', 'ann = hunter2', '[urls]', ...urls].join('\n');
  return { options: { ...options, realms: [new IniRealm({ text }), ...(options.realms ?? [])] } };
}

/** Each cookie's attributes, by its name. */
function cookiesOf({ headers }: Reply) {
  const lines = (headers['set-cookie'] ?? []).map((line) => line.split('; '));
  return Object.fromEntries(lines.map(([pair, ...attributes]) => [pair.split('=')[0], attributes.sort().join(' ')]));
}

describeOnPlatforms('the settings of a shiro.ini', (start) => {
  it('name the fields of the form', async () => {
    const fields = ['authc.usernameParam = who', 'authc.passwordParam = word', 'shiro.rememberMeParam = stay'];
    const { visitor, logger } = await start(withIni(fields));
    expect((await visitor().send('POST', '/login', { form })).status).toBe(401);
    const reply = await visitor().send('POST', '/login', { form: { who: 'ann', word: 'hunter2', stay: 'on' } });
    expect([reply.status, Object.keys(cookiesOf(reply)).sort()]).toEqual([200, ['shiro.remember', 'shiro.sid']]);
    expect(logger.text('warn')).toBe('');
  });

  it('shape both cookies', async () => {
    const { visitor, logger } = await start(
      withIni([
        ...SESSION_COOKIE,
        'jar.name = SID',
        'jar.domain = shop.example',
        'jar.httpOnly = true',
        'jar.maxAge = -1',
        'jar.sameSite = STRICT',
        'securityManager.sessionManager.sessionIdCookie.secure = true',
        `${REMEMBER_COOKIE}.name = stay`,
        `${REMEMBER_COOKIE}.path = /login`,
        `${REMEMBER_COOKIE}.maxAge = 3600`,
      ]),
    );
    const ann = visitor();
    expect(cookiesOf(await ann.post('/login', form))).toEqual({
      SID: 'Domain=shop.example HttpOnly Path=/ SameSite=Strict Secure',
      stay: 'Domain=shop.example HttpOnly Max-Age=3600 Path=/login SameSite=Strict Secure',
    });
    expect([await ann.copy('SID').status('/auth/me'), await visitor().status('/auth/me')]).toEqual([200, 401]);
    expect(logger.text('warn')).toBe('');
  });

  it('give way to the options, one by one', async () => {
    const main = [...SESSION_COOKIE, 'jar.name = SID', 'jar.secure = true', `${REMEMBER_COOKIE}.name = stay`];
    const { visitor, logger } = await start(withIni(main, { session: { cookie: { name: 'own' } }, rememberMe: false }));
    expect(cookiesOf(await visitor().post('/login', form))).toEqual({ own: 'HttpOnly Path=/ SameSite=Lax Secure' });
    expect(logger.text('warn')).toContain(
      'line 6 (the option session.cookie.name wins), line 8 (the option rememberMe.cookie.name wins)',
    );
  });

  it('switch remember-me off', async () => {
    const { visitor } = await start(withIni(['securityManager.rememberMeManager = null']));
    expect(Object.keys(cookiesOf(await visitor().post('/login', form)))).toEqual(['shiro.sid']);
  });

  it('never take HttpOnly or Secure away', async () => {
    const main = [...SESSION_COOKIE, 'jar.httpOnly = false', 'jar.secure = false'];
    const { visitor, logger } = await start({ ...withIni(main), trustProxy: true });
    const reply = await visitor().post('/login', form, { 'x-forwarded-proto': 'https' });
    expect(cookiesOf(reply)['shiro.sid']).toBe('HttpOnly Path=/ SameSite=Lax Secure');
    expect(logger.text('warn')).toMatch(/always HttpOnly.*line 6.*\n.*session\.cookie\.secure.*line 7/);
  });

  it('keep switched-off accounts out, while the realm that replaces them works', async () => {
    const realms = [new SimpleAccountRealm([{ username: 'bo', password: 'other' }])];
    const main = ['staff = com.example.StaffRealm', 'securityManager.realms = $staff'];
    const { visitor, logger } = await start(withIni(main, { realms }));
    expect((await visitor().post('/login', form)).status).toBe(401);
    expect((await visitor().post('/login', { username: 'bo', password: 'other' })).status).toBe(200);
    expect(logger.text('warn')).toMatch(/\[users\] of IniRealm cannot log in.*line 3 leaves out \$iniRealm/);
  });

  it('choose the strategy, and stop the boot at an unknown one', async () => {
    const realms = [new SimpleAccountRealm([{ username: 'ann', password: 'other' }])];
    const assign = 'securityManager.authenticator.authenticationStrategy = $s';
    const all = [`s = ${SHIRO}.authc.pam.AllSuccessfulStrategy`, assign];
    const strict = await start(withIni(all, { realms }));
    expect([(await strict.visitor().post('/login', form)).status, strict.logger.text('warn')]).toEqual([401, '']);
    const lax = await start(withIni(all, { realms, authenticationStrategy: 'firstSuccessful' }));
    expect((await lax.visitor().post('/login', form)).status).toBe(200);
    expect(lax.logger.text('warn')).toContain('line 3 (the option authenticationStrategy wins)');
    await expect(start(withIni(['s = com.example.Both', assign], { realms }))).rejects.toThrow(/line 3: .*not know/);
  });

  it('are read from [filters] too', async () => {
    const main = ['[filters]', 'authc.usernameParam = who', 'office = com.example.OfficeHours'];
    await expect(start(withIni(main, {}, ['/** = office']))).rejects.toThrow(/add it to the option filters/);
    const filters = { office: { isAccessAllowed: () => false } };
    const { visitor, logger } = await start(withIni(main, { filters }, ['/login = authc', '/** = office']));
    const ann = visitor();
    expect((await ann.post('/login', { who: 'ann', password: 'hunter2' })).status).toBe(200);
    expect(await ann.status('/auth/me')).toBe(403);
    expect(logger.text('warn')).toMatch(/filter "office".*option filters.*line 4/);
    expect(() => withIni(['[filters]', 'authc = com.example.Captcha'])).toThrow(/line 3: .*filters\.authc/);
  });
});

describe('a line of a shiro.ini that is not applied', () => {
  const JDBC = [`db = ${SHIRO}.realm.jdbc.JdbcRealm`, 'ds = org.example.Source', 'ds.password = hunter2'];

  it.each([
    [[...JDBC, 'db.dataSource = $ds'], /TypeOrmRealm.*line 2 "db", line 3 "ds", line 4 "ds.password", line 5/],
    [
      [JDBC[0], `m = ${SHIRO}.authc.credential.Md5CredentialsMatcher`, 'db.credentialsMatcher = $m'],
      /TypeOrmRealm.*HashedCredentialsMatcher/,
    ],
    [[`r = ${SHIRO}.realm.ldap.DefaultLdapRealm`, 'r.contextFactory.systemPassword = hunter2'], /an LdapRealm/],
    [[`r = ${SHIRO}.realm.activedirectory.ActiveDirectoryRealm`], /ActiveDirectoryRealm from nestjs-shiro\/ldap/],
    [['staffRealm = com.example.Staff', 'staffRealm.authenticationQuery = select 1'], /TypeOrmRealm/],
    [['r = com.example.StaffRealm', 'r.contextFactory.url = ldap://directory.example'], /an LdapRealm/],
    [[JDBC[0]], /TypeOrmRealm.*SimpleCredentialsMatcher/],
    [['r = com.example.ldap.StaffRealm'], /extends AuthorizingRealm/],
    [['r = com.example.SaltedJDBCRealm'], /TypeOrmRealm/],
    [
      [
        JDBC[0],
        `m = ${SHIRO}.authc.credential.PasswordMatcher`,
        'm.passwordService.hashService.privateSalt = hunter2',
        'db.credentialsMatcher = $m',
      ],
      /TypeOrmRealm.*private salt.*option input/,
    ],
    [['user.loginUrl = /other'], /One loginUrl/],
    [['ssl.hsts.enabled = true'], /Strict-Transport-Security/],
    [['r = com.example.Staff', 'securityManager.realms = $r, $iniRealm'], /extends AuthorizingRealm/],
    [[`basic = ${SHIRO}.web.filter.authc.BasicHttpAuthenticationFilter`], /Write authcBasic/],
    [['c = com.example.Cache', 'c.password = hunter2', 'securityManager.cacheManager = $c'], /option cache.*line 3/],
    [['d = com.example.Dao', 'securityManager.sessionManager.sessionDAO = $d'], /option store/],
    [['l = com.example.Log', 'securityManager.sessionManager.sessionListeners = $l'], /securityManager\.on/],
    [['securityManager.rememberMeManager.cipherKey = hunter2'], /needs no key/],
    [['securityManager.sessionManager.globalSessionTimeout = -1'], /session\.absoluteTimeout/],
    [['securityManager.subjectDAO.sessionStorageEvaluator.sessionStorageEnabled = false'], /noSessionCreation/],
    [['filterChainResolver.allowAccessByDefault = true'], /\/\*\* = anon/],
    [['logout.postOnlyLogout = false'], /logout\[GET, POST\]/],
    [['ssl.enabled = false'], /out of the rules/],
    [['authc.usernameParam = ${FIELD}'], /formLogin\.usernameParam/],
    [[...SESSION_COOKIE, 'jar.maxAge = 1800'], /ends with the browser/],
    [[...SESSION_COOKIE, 'jar.sameSite = sometimes'], /STRICT, LAX or NONE/],
    [[...SESSION_COOKIE, 'jar.name = a;b'], /does not make a cookie.*line 6/],
    [[...SESSION_COOKIE, 'jar.name = __Host-sid', 'jar.domain = shop.example'], /no domain.*line 7/],
    [[...SESSION_COOKIE, 'jar.name = same', `${REMEMBER_COOKIE}.name = same`], /must differ.*line 7/],
    [[`${REMEMBER_COOKIE}.maxAge = -1`], /rememberMe\.maxAge/],
    [[SESSION_COOKIE[0], 'jar.secure = true'], /no meaning here: line 2 "jar", line 3/],
  ])('gets one warning that names the way on, and stops no login: %j', async (main, advice) => {
    const { visitor, logger } = await startApp('express', withIni(main));
    expect(logger.text('warn').split('\n')).toEqual([expect.stringMatching(advice)]);
    expect((await visitor().post('/login', form)).status).toBe(200);
    expect(logger.text()).not.toContain('hunter2');
  });

  it("names what replaces Shiro's pass-through login", () => {
    expect(() => withIni([`authc = ${SHIRO}.web.filter.authc.PassThruAuthenticationFilter`])).toThrow(/the rule anon/);
  });
});

it.each([
  ['/shop', undefined, '/'],
  ['/log', undefined, '/'],
  ['/shop', '/shop', '/shop'],
  ['/shop/', '/shop', '/shop/'],
  ['/shop', '/shopping', '/'],
])('the cookie path %s of a shiro.ini, with basePath %s, gives %s', async (path, basePath, expected) => {
  const { visitor, logger } = await startApp(
    'express',
    withIni([...SESSION_COOKIE, `jar.path = ${path}`], { basePath }),
  );
  expect(cookiesOf(await visitor().post('/login', form))['shiro.sid']).toBe(`HttpOnly Path=${expected} SameSite=Lax`);
  expect(logger.text('warn')).toMatch(path === expected ? /^$/ : /basePath or session\.cookie\.path.*line 6/);
});
