import { All, Controller, ForbiddenException, Get, Injectable, Post } from '@nestjs/common';
import {
  AllowAllCredentialsMatcher,
  BearerToken,
  type FilterContext,
  IniRealm,
  RequiresRoles,
  SavedUrl,
  Subject,
} from 'nestjs-shiro';
import { expect, it } from 'vitest';
import { PASSWORD, TableRealm, tokenOf } from '../support/accounts';
import { type AppSetup, describeOnPlatforms } from '../support/app';
import { checkpoint } from '../support/clock';
import { PAGE } from '../support/http';

let handled = 0;

@Controller()
class PagesController {
  constructor(private readonly subject: Subject) {}

  @Get('decorated') @RequiresRoles('admin') decorated() {}
  @Post('store') store() {
    return this.subject.getSession().setAttribute('a', 1);
  }
  @Post('own-login') async ownLogin(@SavedUrl() savedUrl?: string) {
    await this.subject.login(tokenOf('alice'));
    return { savedUrl };
  }
  @All(['login', 'orders', 'a', 'b', 'c', 'd', 'e']) page() {
    handled++;
    return { principal: this.subject.getPrincipal() ?? null };
  }
}

const basic = (username: string, password = PASSWORD) => ({
  authorization: `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`,
});
const form = { username: 'alice', password: PASSWORD };

describeOnPlatforms('URL rules', (startApp, platform) => {
  const start = (rules: object, options: AppSetup['options'] = {}, setup: AppSetup = {}) =>
    startApp({
      controllers: [PagesController],
      options: { filterChain: { '/auth/**': 'anon', ...rules }, ...options },
      ...setup,
    });

  it.each([
    ['anon', [200, 200, 200, 200]],
    ['authc', [401, 200, 200, 200]],
    ['authc[permissive]', [200, 200, 200, 200]],
    ['user', [401, 200, 200, 200]],
    ['noAccess', [403, 403, 403, 403]],
    ['roles[staff]', [401, 403, 200, 200]],
    ['authc, roles[staff, admin]', [401, 403, 403, 200]],
    ['roles["staff,admin"]', [401, 403, 403, 200]],
    ['anyRoles[admin, staff]', [401, 403, 200, 200]],
    ['perms[order:read, order:update:7]', [401, 403, 200, 200]],
    ['perms["order:read,order:update:7"]', [401, 403, 200, 200]],
    ['perms["order:read:1,2", "order:update:7"]', [401, 403, 200, 200]],
    ['perms["order:read:1,2",]', [401, 403, 200, 200]],
    ['perms["order:read,update", "order:read"]', [401, 403, 403, 200]],
    ['anyPerms[order:delete, order:read]', [401, 403, 200, 200]],
    ['ip[10.0.0.0/8, 127.0.0.1]', [200, 200, 200, 200]],
    ['ip["10.0.0.0/8,::1"]', [403, 403, 403, 403]],
  ])('%s gives a guest, bob, alice and admin %j', async (chain, expected) => {
    const { visitor, login } = await start({ '/a': chain });
    const callers = [visitor(), await login('bob'), await login('alice'), await login('admin')];
    expect(await Promise.all(callers.map((caller) => caller.status('/a')))).toEqual(expected);
  });

  it('take the first match, deny what none matches, and add to decorators', async () => {
    const { visitor, login } = await start({ '/a': 'anon', '/?': 'authc', '/decorated': 'anon', '/gone/**': 'authc' });
    const paths = ['/a', '/b', '/B/', '/orders', '/decorated', '/gone/x'];
    const admin = await login('admin');
    expect(await Promise.all(paths.map((path) => visitor().status(path)))).toEqual([200, 401, 401, 403, 401, 401]);
    expect(await Promise.all(['/orders', '/decorated', '/gone/x'].map((path) => admin.status(path)))).toEqual([
      403, 200, 404,
    ]);
    expect((await visitor().get('/b')).body).toEqual((await visitor().get('/decorated')).body);
  });

  it('rest maps methods to actions', async () => {
    const methods = {
      read: ['GET', 'HEAD', 'OPTIONS'],
      create: ['POST'],
      update: ['PUT', 'PATCH'],
      delete: ['DELETE'],
    };
    const accounts = Object.fromEntries(
      Object.keys(methods).map((action) => [action, { permissions: [`doc:${action}`] }]),
    );
    const { login } = await start({ '/a': 'rest[doc]' }, { realms: [new TableRealm(accounts)] });
    for (const [action, allowed] of Object.entries(methods)) {
      const user = await login(action);
      for (const method of Object.values(methods).flat()) {
        expect([action, method, await user.status('/a', method)]).toEqual([
          action,
          method,
          allowed.includes(method) ? 200 : 403,
        ]);
      }
    }
  });

  it('authcBasic logs in for one request, and challenges even a browser', async () => {
    const realms = [new TableRealm({ zoë: { credentials: 'p:ä' }, bob: {} })];
    const { visitor, login, manager } = await start(
      { '/a': 'authcBasic', '/b': 'authcBasic[permissive]', '/c': 'authcBasic[GET]' },
      { realms, loginUrl: '/login' },
    );
    const client = visitor();
    expect((await client.get('/a', basic('zoë', 'p:ä'))).body).toEqual({ principal: 'zoë' });
    expect([client.cookies.size, await manager.sessions.list('zoë')]).toEqual([0, []]);
    for (const headers of [
      PAGE,
      basic('zoë', 'wrong'),
      { authorization: 'Basic !!!' },
      { authorization: 'Bearer x' },
    ]) {
      expect(await client.get('/a', headers)).toMatchObject({
        status: 401,
        headers: { 'www-authenticate': expect.stringMatching(/^Basic realm=/) },
      });
    }
    expect([await client.status('/b'), (await client.get('/b', basic('bob', 'wrong'))).status]).toEqual([200, 401]);
    expect([await client.status('/c', 'POST'), await client.status('/c'), await client.status('/c', 'HEAD')]).toEqual([
      200, 401, 401,
    ]);
    expect((await client.post('/a', {}, { ...basic('bob'), 'sec-fetch-site': 'cross-site' })).status).toBe(403);

    const bob = await login('bob');
    expect([(await bob.get('/a', basic('zoë', 'p:ä'))).body.principal, (await bob.get('/a')).body.principal]).toEqual([
      'zoë',
      'bob',
    ]);
  });

  it('authcBearer logs in for one request', async () => {
    const realm = Object.assign(new TableRealm(), {
      credentialsMatcher: new AllowAllCredentialsMatcher(),
      supports: (token: unknown) => token instanceof BearerToken,
      doGetAuthenticationInfo: ({ token }: BearerToken) => (token === 'key' ? { principal: 'alice' } : null),
    });
    const client = (await start({ '/a': 'authcBearer, roles[staff]' }, { realms: [realm] })).visitor();
    expect([(await client.get('/a', { authorization: 'bearer key' })).body, client.cookies.size]).toEqual([
      { principal: 'alice' },
      0,
    ]);
    for (const headers of [{}, { authorization: 'Bearer other' }, { authorization: 'Bearer' }]) {
      expect(await client.get('/a', headers)).toMatchObject({
        status: 401,
        headers: { 'www-authenticate': expect.stringMatching(/^Bearer/) },
      });
    }
  });

  it('noSessionCreation starts no session, and uses one that exists', async () => {
    const { visitor, login } = await start({ '/**': 'noSessionCreation' });
    const client = visitor();
    expect([
      await client.status('/own-login', 'POST'),
      await client.status('/store', 'POST'),
      client.cookies.size,
    ]).toEqual([201, 500, 0]);
    const alice = await login('alice', { rememberMe: true });
    const returning = alice.copy('shiro.remember');
    expect([
      await alice.status('/store', 'POST'),
      (await returning.get('/a')).body.principal,
      returning.cookies.size,
    ]).toEqual([201, 'alice', 1]);
  });

  it('logout takes a POST only, unless told otherwise', async () => {
    const { login } = await start({ '/a': 'logout', '/b': 'logout[GET]' }, { logoutRedirectUrl: '/bye' });
    const [api, browser] = [await login('alice'), await login('alice')];
    expect(await api.get('/a')).toMatchObject({ status: 405, headers: { allow: 'POST' } });
    const copy = api.copy();
    expect([await api.status('/auth/me'), await api.status('/a', 'POST'), await copy.status('/auth/me')]).toEqual([
      200, 204, 401,
    ]);
    expect([(await browser.get('/b', PAGE)).headers.location, await browser.status('/auth/me')]).toEqual(['/bye', 401]);
  });

  it("logout ends the cookie's session behind a Basic login too", async () => {
    const alice = await (await start({ '/a': 'authcBasic, logout' })).login('alice');
    const copy = alice.copy();
    await alice.post('/a', {}, basic('alice'));
    expect(await copy.status('/auth/me')).toBe(401);
  });

  it.each([false, true])('ssl, port and ip heed proxy headers only from a trusted proxy: %s', async (trustProxy) => {
    const { visitor } = await start(
      { '/a': 'ssl', '/b': 'port[8080]', '/c': 'ip[203.0.113.0/24]' },
      {},
      { trustProxy },
    );
    const proxied = { host: 'app.example:8080', 'x-forwarded-proto': 'https', 'x-forwarded-for': '203.0.113.9' };
    const statuses = await Promise.all(
      ['/a', '/b', '/c'].map(async (path) => (await visitor().get(path, proxied)).status),
    );
    expect(statuses).toEqual(trustProxy ? [200, 200, 200] : [302, 403, 403]);
  });

  it('ssl and port redirect to the right place', async () => {
    let own = 1;
    const { visitor, port, manager } = await start(
      {},
      { filterChain: () => ({ '/a': 'ssl', '/b': 'ssl[8443]', '/c': 'port[8080]', '/d': `port[${own}]` }) },
    );
    const locationOf = async (path: string) => (await visitor().get(path)).headers.location;
    expect(await Promise.all(['/a?x=1', '/b', '/c'].map(locationOf))).toEqual([
      'https://127.0.0.1/a?x=1',
      'https://127.0.0.1:8443/b',
      'http://127.0.0.1:8080/c',
    ]);
    expect([
      await visitor().status('/a', 'POST'),
      (await visitor().get('/a', { host: 'a@evil.example/' })).status,
    ]).toEqual([307, 400]);
    own = port;
    await manager.reloadFilterChain();
    expect(await visitor().status('/d')).toBe(200);
  });

  it('invalidRequest refuses what other rules let pass', async () => {
    const { visitor } = await start({ '/a/**': 'invalidRequest', '/**': 'anon' });
    expect(
      await Promise.all(['/a', '/a/%C3%A9', '/a/x%2Fy', '/b/%C3%A9'].map((path) => visitor().status(path))),
    ).toEqual([200, 400, 400, 404]);
  });

  it("run an application's own filters, and stop at one that answers, refuses or fails", async () => {
    @Injectable()
    class OwnFilter {
      constructor(private readonly subject: Subject) {}
      async isAccessAllowed({ args: [what], response }: FilterContext): Promise<any> {
        response.setHeader('x-guest', String(!this.subject.isAuthenticated()));
        if (what === 'answer') response.send(418, { tea: true });
        if (what === 'raw') response.raw.end('raw');
        if (what === 'throw') throw new ForbiddenException('Not today');
        if (what === 'crash') throw new Error('a secret bug');
        return what === 'truthy' ? 'yes' : true;
      }
    }
    const rules = {
      '/a': 'own[answer]',
      '/b': 'own[raw]',
      '/c': 'own[throw]',
      '/d': 'own[crash]',
      '/e': 'own[truthy]',
      '/orders': 'authc[anything]',
    };
    const { visitor, logger } = await start(rules, { filters: { own: OwnFilter, authc: OwnFilter } });
    handled = 0;
    const replies = await Promise.all(['/a', '/b', '/c', '/d', '/e'].map((path) => visitor().get(path)));
    expect([replies.map(({ status }) => status), handled]).toEqual([[418, 200, 403, 500, 401], 0]);
    expect([replies[0].body, replies[1].text, replies[2].body.message, replies[3].text.includes('secret')]).toEqual([
      { tea: true },
      'raw',
      'Not today',
      false,
    ]);
    expect(logger.text('error')).toMatch(/a secret bug/);
    expect(await visitor().get('/orders')).toMatchObject({ status: 200, headers: { 'x-guest': 'true' } });
  });

  it('are swapped by a reload, and kept when it is bad', async () => {
    let load: () => any = () => [['/**', 'anon']];
    const { visitor, manager } = await start({}, { filterChain: async () => load() });
    expect(await visitor().status('/a')).toBe(200);
    load = () => new Map([['/**', 'authc']]);
    await manager.reloadFilterChain();
    for (const bad of [
      () => ({ '/a': 'anon', '/b': 'nope' }),
      () => ({}),
      () => undefined,
      () => Promise.reject(new Error('no table')),
    ]) {
      load = bad;
      await expect(manager.reloadFilterChain()).rejects.toThrow();
      expect(await visitor().status('/a')).toBe(401);
    }
    expect(() => manager.checkFilterChain({ '/a': 'nope' })).toThrow(/no filter "nope"/);
  });

  it('are not set back by a slow reload', async () => {
    let load: () => any = () => ({ '/**': 'anon' });
    const { visitor, manager } = await start({}, { filterChain: () => load() });
    const slow = checkpoint();
    load = () => slow.pass().then(() => ({ '/**': 'anon' }));
    const first = manager.reloadFilterChain();
    await slow.reached;
    load = () => ({ '/**': 'authc' });
    const second = manager.reloadFilterChain();
    slow.release();
    await Promise.all([first, second]);
    expect(await visitor().status('/a')).toBe(401);
  });

  it.each([
    [{ '/a': 'auth' }, /no filter "auth".*authc/],
    [{ '/a': 'constructor' }, /no filter "constructor"/],
    [{ '/a': '' }, /name is missing/],
    [{ '/a': 'authc roles[a]' }, /is a comma missing/],
    [{ '/a': 'roles[a' }, /\[ is not closed/],
    [{ '/a': 'roles' }, /at least one role/],
    [{ '/a': 'perms["a:,:b", c]' }, /"\/a" = .* is wrong/],
    [{ '/a': 'perms[order:{id}]' }, /no route parameters/],
    [{ '/a': 'authc[permisive]' }, /"permisive" is not an argument/],
    [{ '/a': 'ip[10.0.0.0/33]' }, /not an address/],
    [{ '/orders/:id': 'authc' }, /no named parameters/],
    [{ '/a%20b': 'authc' }, /decoded/],
    [{ 'a/**': 'authc' }, /"a\/\*\*" = "authc" is wrong/],
  ])('stop the boot at %j', async (rules, message) => {
    await expect(start(rules)).rejects.toThrow(message);
  });

  it('are checked at boot for what is hidden, split or lacks the prefix', async () => {
    const rules = {
      '/api/a/**': 'anon',
      '/api/a/b': 'authc',
      '/orders/**': 'authc',
      '/assets/**': 'anon',
      '/api/b': 'perms["x:a,b"]',
      '/**': 'anon',
    };
    const { logger } = await startApp({
      controllers: [PagesController],
      options: { filterChain: rules },
      configure: (app) => app.setGlobalPrefix('api'),
    });
    expect(logger.text('warn').split('\n')).toEqual([
      expect.stringMatching(/"\/api\/a\/b" never applies, since the earlier "\/api\/a\/\*\*" hides it/),
      expect.stringMatching(/separate permissions "x:a", "b"/),
      expect.stringMatching(/"\/orders\/\*\*" misses ALL \/api\/orders, since it lacks the global prefix/),
    ]);
  });

  it('come from a shiro.ini, with its settings and one warning', async () => {
    const text = `[main]\nshiro.loginUrl = /login\ncacheManager = com.example.Cache\nsecurityManager.sessionManager.globalSessionTimeout = 60000\n[users]\nalice = ${PASSWORD}, staff\n[urls]\n/login = authc\n/a = roles[staff]\n/b = roles[admin]\n/** = noAccess`;
    const { visitor, logger, manager } = await startApp({
      controllers: [PagesController],
      options: { realms: [new IniRealm({ text })] },
    });
    const alice = visitor();
    expect((await alice.get('/a', PAGE)).headers.location).toBe('/login');
    await alice.post('/login', form);
    expect([await alice.status('/a'), await alice.status('/b')]).toEqual([200, 403]);
    const [{ lastAccessAt, expiresAt }] = await manager.sessions.list('alice');
    expect(+expiresAt - +lastAccessAt).toBe(60_000);
    expect(logger.text('warn')).toMatch(/^[^\n]*no meaning here: line 3 "cacheManager"\.$/);
  });

  it('name the line of a bad rule in a shiro.ini', async () => {
    const realms = [new IniRealm({ text: '[urls]\n/a = anon\n/b = auth' })];
    await expect(startApp({ options: { realms } })).rejects.toThrow(/in line 3 of the INI file.*no filter "auth"/);
  });

  const startSite = (options: AppSetup['options'] = {}) =>
    start(
      { '/own-login': 'anon', '/a': 'roles[admin]', '/**': 'authc' },
      { loginUrl: '/login', successUrl: '/home', unauthorizedUrl: '/e', ...options },
    );

  it('send a browser to log in, and then back to where it was going', async () => {
    const browser = (await startSite()).visitor();
    expect(await browser.get('/orders?page=2', PAGE)).toMatchObject({ status: 302, headers: { location: '/login' } });
    await browser.get('/favicon.ico', { accept: 'image/*' });
    expect((await browser.get('/login', PAGE)).status).toBe(200);
    const logIn = () => browser.send('POST', '/login', { form: { ...form, rememberMe: 'on' }, headers: PAGE });
    expect(await logIn()).toMatchObject({ status: 302, headers: { location: '/orders?page=2' } });
    expect([...browser.cookies.keys()].sort()).toEqual(['shiro.remember', 'shiro.sid']);
    expect((await logIn()).headers.location).toBe('/home');
    for (const path of ['/a', '/decorated']) {
      expect([(await browser.get(path, PAGE)).headers.location, await browser.status(path)]).toEqual(['/e', 403]);
    }
  });

  it("give the saved URL to an application's own login handler", async () => {
    const browser = (await startSite()).visitor();
    await browser.get('/orders?page=2', PAGE);
    expect([(await browser.post('/own-login')).body, (await browser.post('/own-login')).body]).toEqual([
      { savedUrl: '/orders?page=2' },
      {},
    ]);
  });

  it.each(['//evil.example', '/\\evil.example', 'https://evil.example', '/\t/evil.example', '/a\r\nx: y'])(
    'never return to %j',
    async (url) => {
      const browser = (await startSite()).visitor();
      browser.cookies.set('shiro.return', encodeURIComponent(url));
      expect((await browser.send('POST', '/login', { form, headers: PAGE })).headers.location).toBe('/home');
    },
  );

  it('answer a form login in JSON to an API client, and with a redirect to a browser', async () => {
    const { visitor } = await startSite();
    handled = 0;
    const client = visitor();
    expect([(await client.post('/login', form)).body, [...client.cookies.keys()]]).toEqual([
      { principal: 'alice' },
      ['shiro.sid'],
    ]);
    expect((await visitor().post('/login', { ...form, password: 'wrong' })).body).toMatchObject({
      statusCode: 401,
      code: 'INVALID_CREDENTIALS',
    });
    expect(
      (await visitor().send('POST', '/login', { form: { username: 'alice' }, headers: PAGE })).headers.location,
    ).toBe('/login?error=INVALID_CREDENTIALS');
    expect([await visitor().status('/login', 'PUT'), handled]).toEqual([401, 0]);
  });

  it('refuse a login that is in the query, malformed, too big or from another site', async () => {
    const { visitor, realm } = await startSite();
    const statusOf = async (send: object, path = '/login') => (await visitor().send('POST', path, send)).status;
    expect(await statusOf({}, `/login?${new URLSearchParams(form)}`)).toBe(401);
    expect(
      await statusOf({
        raw: `username=alice&username=bob&password=x`,
        headers: { 'content-type': 'application/x-www-form-urlencoded' },
      }),
    ).toBe(401);
    expect(await statusOf({ raw: '{"username":' })).toBe(400);
    expect(await statusOf({ raw: 'x', headers: { 'content-type': 'text/plain' } })).toBe(400);
    expect(await statusOf({ json: { ...form, padding: 'x'.repeat(20_000) } })).toBe(400);
    expect(await statusOf({ form, headers: { ...PAGE, origin: 'https://evil.example' } })).toBe(403);
    expect(realm.calls.authentication).toBe(0);
  });

  it('take other field names, and do not loop on a guarded unauthorizedUrl', async () => {
    const browser = (
      await startSite({ formLogin: { usernameParam: 'email', passwordParam: 'pw' }, unauthorizedUrl: '/a' })
    ).visitor();
    expect((await browser.post('/login', { email: 'bob', pw: PASSWORD })).status).toBe(200);
    expect((await browser.get('/a', PAGE)).status).toBe(403);
  });

  const origin = 'https://app.example';
  const preflight = { origin, 'access-control-request-method': 'PUT' };

  it('let a real preflight pass, guard a plain OPTIONS, and give a 401 the CORS and security headers', async () => {
    const configure = (app: any) => app.useSecurityHeaders().enableCors({ origin, credentials: true });
    const { visitor } = await start({ '/**': 'authc' }, {}, { configure });
    handled = 0;
    const cors = { 'access-control-allow-origin': origin, 'access-control-allow-credentials': 'true' };
    expect(await visitor().send('OPTIONS', '/a', { headers: preflight })).toMatchObject({ status: 204, headers: cors });
    expect(await visitor().get('/a', { origin })).toMatchObject({
      status: 401,
      headers: { ...cors, 'x-content-type-options': 'nosniff' },
    });
    // Fastify's CORS plugin refuses it before we see it.
    expect([await visitor().status('/a', 'OPTIONS'), handled]).toEqual([platform === 'fastify' ? 400 : 401, 0]);
  });

  it.each([undefined, { origin, preflightContinue: true }])(
    'keep a preflight from the handler when CORS does not answer it: %j',
    async (cors) => {
      const { visitor } = await start({ '/**': 'authc' }, {}, { configure: (app) => cors && app.enableCors(cors) });
      handled = 0;
      expect([(await visitor().send('OPTIONS', '/a', { headers: preflight })).status, handled]).toEqual([401, 0]);
    },
  );
});
