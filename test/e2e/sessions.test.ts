import { Body, Controller, Get, Param, Post, Res } from '@nestjs/common';
import { MemoryStore, NoSessionTouch, RequiresRoles, RequiresUser, Subject } from 'nestjs-shiro';
import { expect, it, vi } from 'vitest';
import { PASSWORD, TableRealm } from '../support/accounts';
import { type AppSetup, describeOnPlatforms } from '../support/app';
import { checkpoint, MINUTE, movableClock } from '../support/clock';
import { Visitor } from '../support/http';

let slow = checkpoint();

@Controller()
class SessionController {
  constructor(private readonly subject: Subject) {}

  private get session() {
    return this.subject.getSession();
  }

  @Get('attributes') attributes() {
    return Object.fromEntries(this.session.getAttributeNames().map((name) => [name, this.session.getAttribute(name)]));
  }
  @Post('attributes') async set(@Body() values: object) {
    await Promise.all(Object.entries(values).map(([name, value]) => this.session.setAttribute(name, value)));
  }
  @Post('slow') async slow(@Body() values: object) {
    await slow.pass();
    await this.set(values);
  }
  @Post('take/:name') async take(@Param('name') name: string) {
    return { value: await this.session.removeAttribute(name) };
  }
  @Post('unstorable') unstorable() {
    return this.session.setAttribute('map', new Map([[1, 2]]));
  }
  @Post('timeout/:ms') timeout(@Param('ms') ms: string) {
    return this.session.setTimeout(Number(ms));
  }
  @Post('stop') stop() {
    return this.session.stop();
  }
  @Post('run-as/:name') runAs(@Param('name') name: string) {
    return this.subject.runAs(name);
  }
  @Post('release') async release() {
    await this.subject.releaseRunAs();
  }
  @Post('own-cookie') async ownCookie(@Res({ passthrough: true }) response: any) {
    await this.session.setAttribute('a', 1);
    response.header('set-cookie', 'theme=dark');
  }
  @Get('poll') @RequiresUser() @NoSessionTouch() poll() {}
  @Get('user') @RequiresUser() user() {}
  @Get('staff') @RequiresRoles('staff') staff() {}
}

const SID = 'shiro.sid';
const REMEMBER = 'shiro.remember';
const credentials = { username: 'alice', password: PASSWORD };
const attributesOf = async (visitor: Visitor) => (await visitor.get('/attributes')).body;
const whoIs = async (visitor: Visitor) => (await visitor.get('/auth/who')).body;
const lossOf = async (visitor: Visitor) => {
  const { status, body } = await visitor.get('/user');
  return status === 401 ? (body.reason ?? 'none') : status;
};

describeOnPlatforms('sessions', (startApp) => {
  const start = (options: AppSetup['options'] = {}, setup: AppSetup = {}) =>
    startApp({ controllers: [SessionController], options, ...setup });

  it('ride on an HttpOnly, SameSite=Lax cookie that the store never sees', async () => {
    const store = new MemoryStore();
    const create = vi.spyOn(store, 'createSession');
    const { visitor, logger } = await start({ store });
    const alice = visitor();
    const { headers } = await alice.post('/auth/login', { ...credentials, rememberMe: true });
    expect(headers['set-cookie']).toEqual([
      expect.stringMatching(/^shiro.sid=[\w-]{45}; Path=\/; HttpOnly; SameSite=Lax$/),
      expect.stringMatching(/^shiro.remember=[\w-]{45}; Max-Age=2592000; Path=\/; HttpOnly; SameSite=Lax$/),
    ]);
    expect(headers['cache-control']).toBe('no-store');
    for (const secret of alice.cookies.values())
      expect(JSON.stringify([create.mock.calls, logger.lines])).not.toContain(secret.slice(2));
  });

  it.each([false, true])('are Secure by a proxy header only if the proxy is trusted: %s', async (trustProxy) => {
    const { visitor, manager } = await start({}, { trustProxy });
    const { headers } = await visitor().post('/auth/login', credentials, {
      'x-forwarded-proto': 'https',
      'x-forwarded-for': '203.0.113.9',
    });
    expect(headers['set-cookie']![0].includes('Secure')).toBe(trustProxy);
    expect((await manager.sessions.list('alice'))[0].address).toBe(trustProxy ? '203.0.113.9' : '127.0.0.1');
  });

  it("take cookie options, and live beside a handler's own cookie", async () => {
    const { visitor } = await start({
      session: { cookie: { name: 'id', domain: 'app.example', path: '/own-cookie', sameSite: 'none' } },
    });
    expect((await visitor().post('/own-cookie')).headers['set-cookie']).toEqual([
      'theme=dark',
      expect.stringMatching(/^id=.+; Domain=app.example; Path=\/own-cookie; HttpOnly; Secure; SameSite=None$/),
    ]);
  });

  it('travel in a header for clients without cookies', async () => {
    const { visitor } = await start({ session: { header: 'X-Auth', cookie: false } });
    const { headers } = await visitor().post('/auth/login', credentials);
    const sent = { 'x-auth': headers['x-auth'] as string };
    expect([headers['set-cookie'], (await visitor().get('/user', sent)).status]).toEqual([undefined, 200]);
    await visitor().post('/auth/logout', {}, sent);
    expect((await visitor().get('/user', sent)).status).toBe(401);
  });

  it('do not start for a caller who stores nothing, and start once for parallel writes', async () => {
    const guest = (await start()).visitor();
    await guest.get('/attributes');
    await guest.post('/take/a');
    await guest.post('/auth/login', { username: 'alice', password: 'wrong' });
    expect(guest.cookies.size).toBe(0);
    await guest.post('/attributes', { a: 1, b: { c: [null] } });
    expect(await attributesOf(guest)).toEqual({ a: 1, b: { c: [null] } });
  });

  it('keep what a slow and a fast request each set', async () => {
    const alice = await (await start()).login('alice');
    slow = checkpoint();
    const pending = alice.post('/slow', { a: 1 });
    await slow.reached;
    await alice.post('/attributes', { b: 2 });
    slow.release();
    await pending;
    expect(await attributesOf(alice)).toEqual({ a: 1, b: 2 });
  });

  it('give a removed attribute to one of many parallel takers', async () => {
    const alice = await (await start()).login('alice');
    await alice.post('/attributes', { once: 'x' });
    const replies = await Promise.all(Array.from({ length: 10 }, () => alice.post('/take/once')));
    expect(replies.flatMap(({ body }) => body.value ?? [])).toEqual(['x']);
  });

  it('are not brought back by a request in flight at logout', async () => {
    const { login, manager } = await start();
    const alice = await login('alice');
    const thief = alice.copy();
    slow = checkpoint();
    const pending = thief.post('/slow', { a: 1 });
    await slow.reached;
    await alice.post('/auth/logout');
    slow.release();
    expect([(await pending).status, await thief.status('/user'), alice.cookies.size]).toEqual([401, 401, 0]);
    expect(await manager.sessions.list('alice')).toEqual([]);
  });

  it('carry a cart over a login under a new id, and nothing over to someone else', async () => {
    const { login, visitor } = await start();
    const browser = visitor();
    await browser.post('/attributes', { cart: [1] });
    const fixated = browser.copy();
    await login('alice', { as: browser });
    expect([await attributesOf(browser), await attributesOf(fixated), await fixated.status('/user')]).toEqual([
      { cart: [1] },
      {},
      401,
    ]);
    await login('alice', { as: browser, rememberMe: true });
    expect(await attributesOf(browser)).toEqual({ cart: [1] });
    const asAlice = browser.copy();
    await login('bob', { as: browser });
    expect([await attributesOf(browser), [...browser.cookies.keys()], await asAlice.status('/user')]).toEqual([
      {},
      [SID],
      401,
    ]);
  });

  it('give each request an object principal of its own', async () => {
    const realms = [new TableRealm({ eve: { principal: { id: 'eve', visits: 0 } } })];
    const configure = (app: any) =>
      app.use('/visit', (_request: any, response: any) =>
        response.end(String(++app.get(Subject).getPrincipal().visits)),
      );
    const eve = await (await start({ realms }, { configure })).login('eve');
    expect([(await eve.get('/visit')).text, (await eve.get('/visit')).text]).toEqual(['1', '1']);
  });

  it('of a realm that is gone open nothing', async () => {
    const store = new MemoryStore();
    const { cookies } = await (await start({ store })).login('alice', { rememberMe: true });
    const { port } = await start({ store, realms: [new TableRealm(undefined, 'renamed')] });
    expect(await new Visitor(port, cookies).status('/user')).toBe(401);
  });

  it('never adopt an id that the client made up', async () => {
    const { login, port } = await start();
    const madeUp = 'a'.repeat(45);
    const browser = await login('alice', { as: new Visitor(port, new Map([[SID, madeUp]])) });
    expect(browser.cookies.get(SID)).not.toBe(madeUp);
  });

  it('end after 30 idle minutes, which requests extend and polling does not', async () => {
    const clock = movableClock();
    const { login, manager } = await start();
    const ended: unknown[] = [];
    manager.on('sessionEnd', ({ principal, reason }) => ended.push([principal, reason]));
    const [active, polling] = [await login('alice'), await login('bob')];
    clock.advance(20 * MINUTE);
    expect([await active.status('/user'), await polling.status('/poll')]).toEqual([200, 200]);
    clock.advance(11 * MINUTE);
    expect([await lossOf(active), await lossOf(polling), ended]).toEqual([200, 'expired', [['bob', 'expired']]]);
  });

  it('are extended by what middleware serves, but not under noSessionTouch', async () => {
    const clock = movableClock();
    const configure = (app: any) => app.use('/file', (_request: any, response: any) => response.end());
    const { login } = await start({ filterChain: { '/staff': 'noSessionTouch', '/**': 'anon' } }, { configure });
    const [reader, poller] = [await login('alice'), await login('alice')];
    clock.advance(20 * MINUTE);
    await reader.get('/file');
    await poller.get('/staff');
    clock.advance(11 * MINUTE);
    expect([await lossOf(reader), await lossOf(poller)]).toEqual([200, 'expired']);
  });

  it('end at the absolute timeout however active, and take a timeout of their own', async () => {
    const clock = movableClock();
    const { login } = await start({ session: { absoluteTimeout: 50 * MINUTE } });
    const [active, brief] = [await login('alice'), await login('alice')];
    await brief.post(`/timeout/${5 * MINUTE}`);
    const seen = [];
    for (let step = 0; step < 3; step++) {
      clock.advance(20 * MINUTE);
      seen.push([await lossOf(active), await lossOf(brief)]);
    }
    expect(seen).toEqual([
      [200, 'expired'],
      [200, 'expired'],
      ['expired', 'expired'],
    ]);
  });

  it('are listed by a handle that opens nothing, and revoked one by one', async () => {
    const { login, visitor, manager, port } = await start();
    const first = visitor();
    await first.post('/auth/login', { ...credentials, rememberMe: true }, { 'user-agent': 'First/1.0' });
    const second = await login('alice');
    const sessions = await manager.sessions.list('alice');
    const date = expect.any(Date);
    expect(sessions).toHaveLength(2);
    expect(sessions[0]).toEqual({
      handle: expect.any(String),
      principal: 'alice',
      realm: 'table',
      remembered: false,
      address: '127.0.0.1',
      userAgent: 'First/1.0',
      createdAt: date,
      lastAccessAt: date,
      expiresAt: date,
    });
    expect(await new Visitor(port, new Map([[SID, sessions[0].handle]])).status('/user')).toBe(401);
    expect([
      await manager.sessions.revoke(sessions[0].handle),
      await manager.sessions.revoke(sessions[0].handle),
      await manager.sessions.revoke('*'),
    ]).toEqual([true, false, false]);
    expect([await lossOf(first), await lossOf(second)]).toEqual(['revoked', 200]);
  });

  it('all end at revokeAll after ten parallel logins', async () => {
    const { login, manager } = await start();
    const devices = await Promise.all(Array.from({ length: 10 }, () => login('alice', { rememberMe: true })));
    const bob = await login('bob');
    expect(await manager.sessions.revokeAll('alice')).toBe(10);
    expect(await Promise.all([...devices, bob].map(lossOf))).toEqual([...Array(10).fill('revoked'), 200]);
  });

  it('spare one at revokeAll, and are found by the id of an object principal', async () => {
    const { login, manager } = await start({ realms: [new TableRealm({ 7: { principal: { id: 7, name: 'x' } } })] });
    const [kept, other] = [await login('7', { rememberMe: true }), await login('7')];
    await manager.sessions.revokeAll('7', { except: (await manager.sessions.list(7))[0].handle });
    expect([await lossOf(kept), await lossOf(kept.copy(REMEMBER)), await lossOf(other)]).toEqual([
      200,
      'none',
      'revoked',
    ]);
  });

  it('evict the oldest past maxPerUser, with its remember-me token', async () => {
    const { login } = await start({ session: { maxPerUser: 2 } });
    const devices = [await login('alice', { rememberMe: true }), await login('alice'), await login('alice')];
    expect(await Promise.all(devices.map(lossOf))).toEqual(['replaced', 200, 200]);
  });

  it('do not count an expired one against maxPerUser', async () => {
    const clock = movableClock();
    const { login } = await start({ session: { maxPerUser: 2 } });
    const [a, b] = [await login('alice'), await login('alice')];
    clock.advance(20 * MINUTE);
    await a.get('/user');
    clock.advance(20 * MINUTE);
    const c = await login('alice');
    expect(await Promise.all([a, b, c].map(lossOf))).toEqual([200, 'expired', 200]);
  });

  it('refuse the newest on request, keep its cart, and let the same browser log in again', async () => {
    const { login, visitor } = await start({ session: { maxPerUser: 1, onLimit: 'refuseNewest' } });
    const [first, second] = [await login('alice'), visitor()];
    await second.post('/attributes', { cart: 1 });
    expect((await second.post('/auth/login', { ...credentials, rememberMe: true })).body).toMatchObject({
      statusCode: 403,
      code: 'TOO_MANY_SESSIONS',
    });
    expect([
      await attributesOf(second),
      await lossOf(second),
      await lossOf(await login('alice', { as: first })),
    ]).toEqual([{ cart: 1 }, 'none', 200]);
  });

  it("do not count two realms' users of one name together", async () => {
    const realms = [
      new TableRealm({ a: { principal: 'admin' } }, 'one'),
      new TableRealm({ b: { principal: 'admin' } }, 'two'),
    ];
    const { login, manager } = await start({ realms, session: { maxPerUser: 1 } });
    const admins = [await login('a'), await login('b')];
    await manager.sessions.revokeAll('admin', { realm: 'two' });
    expect(await Promise.all(admins.map(lossOf))).toEqual([200, 'revoked']);
  });

  it('refuse attributes past the limits, and keep the rest', async () => {
    const { login, logger } = await start();
    const alice = await login('alice');
    const many = Object.fromEntries(Array.from({ length: 64 }, (_, index) => [`k${index}`, index]));
    expect((await alice.post('/attributes', { big: 'x'.repeat(17_000) })).body.message).toMatch(
      /"big" is over the limit of 16384 bytes/,
    );
    expect((await alice.post('/unstorable')).status).toBe(500);
    expect(logger.text('error')).toMatch(/"map" is not JSON data/);
    await alice.post('/attributes', many);
    expect((await alice.post('/attributes', { more: 1 })).body.message).toMatch(/64 attributes at most/);
    expect(await attributesOf(alice)).toEqual(many);
  });

  it('of users outlast a flood of anonymous ones', async () => {
    const { login, manager, visitor } = await start({
      store: new MemoryStore({ maxSessions: 10, maxAnonymousSessions: 10 }),
    });
    const [alice, guest] = [await login('alice'), visitor()];
    await guest.post('/attributes', { a: 1 });
    for (let count = 0; count < 200; count++) await manager.createSubject().getSession().setAttribute('a', count);
    expect([await lossOf(alice), await attributesOf(guest)]).toEqual([200, {}]);
  });

  it('keep runAs from one request to the next, and stop on demand', async () => {
    const admin = await (await start()).login('admin');
    await admin.post('/run-as/bob');
    expect([(await whoIs(admin)).principal, await admin.status('/staff')]).toEqual(['bob', 403]);
    await admin.post('/release');
    expect(await admin.status('/staff')).toBe(200);
    const copy = admin.copy();
    await admin.post('/stop');
    expect([admin.cookies.size, await copy.status('/user')]).toEqual([0, 401]);
  });

  it('open a record of format version 1, and treat a corrupt one as absent', async () => {
    const store = new MemoryStore();
    const { port, logger } = await start({ store });
    const now = Date.now();
    const key = 'AAhWebzXOLWpUCa5teNnDqpPvgT9wdGk1Bcna7i4BDi4k';
    const data =
      '{"v":1,"kind":"session","identities":[{"realm":"table","principal":"admin"}],"authenticated":true,"runAs":[[{"realm":"table","principal":"alice"}]]}';
    await store.createSession({
      key,
      owner: null,
      group: 'anything',
      remember: null,
      createdAt: now,
      lastAccessAt: now,
      timeout: MINUTE,
      deadline: now + MINUTE,
      data,
      attributes: { cart: '[1]' },
    });
    const browser = new Visitor(port, new Map([[SID, 'A'.repeat(45)]]));
    expect([(await whoIs(browser)).principal, await attributesOf(browser)]).toEqual(['alice', { cart: [1] }]);
    await store.updateSession(key, { data: '{"v":1,"kind":"session","authenticated":true}' });
    expect(await browser.status('/auth/me')).toBe(401);
    expect(logger.text('warn')).toMatch(/corrupt/);
  });

  it.each(['', 'x', '%', '%E0%A4%A', '"', '__proto__', 'a'.repeat(45), 'a'.repeat(4000), 'rO0ABXNyABFq+/=='])(
    'make the garbled cookie %# a guest',
    async (value) => {
      const { port } = await start();
      for (const name of [SID, REMEMBER]) {
        expect(await whoIs(new Visitor(port, new Map([[name, value]])))).toEqual({
          principal: null,
          authenticated: false,
          remembered: false,
        });
      }
    },
  );
});

describeOnPlatforms('remember-me', (startApp) => {
  const start = async (options: AppSetup['options'] = {}) => {
    const app = await startApp({ controllers: [SessionController], options });
    const alice = await app.login('alice', { rememberMe: true });
    return { ...app, alice, returning: () => alice.copy(REMEMBER) };
  };

  it('makes a user with roles, who is not authenticated until they log in', async () => {
    const { returning, login } = await start({
      filterChain: { '/poll': 'authc', '/attributes': 'user', '/**': 'anon' },
    });
    const browser = returning();
    const paths = ['/user', '/staff', '/attributes', '/auth/me', '/poll'];
    expect(await Promise.all(paths.map((path) => browser.status(path)))).toEqual([200, 200, 200, 401, 401]);
    expect(await whoIs(browser)).toEqual({ principal: 'alice', authenticated: false, remembered: true });
    expect(await browser.status('/run-as/bob', 'POST')).toBe(401);
    expect(await whoIs(await login('alice', { as: browser }))).toMatchObject({
      authenticated: true,
      remembered: false,
    });
  });

  it('is not a session id, nor the other way round', async () => {
    const { alice, port } = await start();
    const swapped = new Map([
      [SID, alice.cookies.get(REMEMBER)!],
      [REMEMBER, alice.cookies.get(SID)!],
    ]);
    expect(await new Visitor(port, swapped).status('/user')).toBe(401);
  });

  it('outlives the session, and expires on the server', async () => {
    const clock = movableClock();
    const { alice } = await start({ rememberMe: { maxAge: 60 * MINUTE } });
    clock.advance(50 * MINUTE);
    expect((await whoIs(alice)).remembered).toBe(true);
    clock.advance(11 * MINUTE);
    expect([await alice.status('/user'), alice.cookies.has(REMEMBER)]).toEqual([401, false]);
  });

  it.each(['the login', 'a return'])('ends at a logout from %s, with every session that it opened', async (from) => {
    const { alice, returning } = await start();
    const [opened, unused, leaving] = [returning(), returning(), from === 'a return' ? returning() : alice.copy()];
    await opened.get('/user');
    await leaving.post('/auth/logout');
    expect([leaving.cookies.size, await opened.status('/user'), await unused.status('/user')]).toEqual([0, 401, 401]);
  });

  it('is refused for good for an account since disabled, but kept through an outage', async () => {
    const { returning, realm } = await start();
    realm.down = true;
    const browser = returning();
    expect([await browser.status('/user'), browser.cookies.has(REMEMBER)]).toEqual([503, true]);
    realm.down = false;
    realm.accounts.alice.disabled = true;
    expect(await browser.status('/user')).toBe(401);
    realm.accounts.alice.disabled = false;
    expect(await returning().status('/user')).toBe(401);
  });

  it('opens no session for a token that is revoked on the way', async () => {
    const { returning, realm, manager } = await start();
    const asked = checkpoint();
    realm.acceptsRemembered = (() => asked.pass().then(() => true)) as any;
    const pending = returning().status('/user');
    await asked.reached;
    await manager.sessions.revokeAll('alice');
    asked.release();
    expect([await pending, await manager.sessions.list('alice')]).toEqual([401, []]);
  });

  it('counts one browser once against maxPerUser, and bounds its sessions', async () => {
    const { returning, manager } = await start({ session: { maxPerUser: 1, onLimit: 'refuseNewest' } });
    expect(await Promise.all(Array.from({ length: 20 }, () => returning().status('/user')))).toEqual(
      Array(20).fill(200),
    );
    expect((await manager.sessions.list('alice')).length).toBeLessThanOrEqual(9);
  });

  it('can be switched off', async () => {
    expect([...(await start({ rememberMe: false })).alice.cookies.keys()]).toEqual([SID]);
  });
});

describeOnPlatforms('cross-site requests', (startApp) => {
  const start = (options: AppSetup['options'] = {}, trustProxy = false) =>
    startApp({ controllers: [SessionController], options, trustProxy });
  const evil = { origin: 'https://evil.example', 'sec-fetch-site': 'cross-site' };

  it('may not use our cookies or log in', async () => {
    const { login, visitor, port, realm, logger } = await start();
    const alice = await login('alice', { rememberMe: true });
    const foreign = [
      evil,
      { origin: evil.origin },
      { origin: 'null' },
      { 'sec-fetch-site': 'same-site' },
      { origin: 'http://127.0.0.1:1' },
      { origin: evil.origin, 'x-forwarded-host': 'evil.example' },
    ];
    for (const headers of foreign) {
      for (const caller of [alice, alice.copy(REMEMBER)])
        expect((await caller.post('/attributes', { a: 1 }, headers)).body).toMatchObject({
          statusCode: 403,
          code: 'CROSS_SITE_REQUEST',
        });
      expect((await visitor().post('/auth/login', credentials, headers)).status).toBe(403);
    }
    expect(logger.text('debug')).toMatch(/csrf.trustedOrigins/);
    expect([await attributesOf(alice), realm.calls.authentication]).toEqual([{}, 1]);
    for (const headers of [
      {},
      { origin: `http://127.0.0.1:${port}` },
      { 'sec-fetch-site': 'same-origin', origin: 'https://proxy.example' },
    ]) {
      expect((await alice.post('/attributes', { a: 1 }, headers)).status).toBe(201);
    }
  });

  it('may read, and may post without our cookies, which removes none', async () => {
    const { login, visitor } = await start();
    expect((await (await login('alice')).get('/user', evil)).status).toBe(200);
    const { status, headers } = await visitor().post('/auth/logout', {}, evil);
    expect([status, headers['set-cookie']]).toEqual([200, undefined]);
  });

  it('pass from a trusted origin, through a trusted proxy, or with the check off', async () => {
    const statusOf = async (app: Awaited<ReturnType<typeof start>>, headers: any) =>
      (await app.visitor().post('/auth/login', credentials, headers)).status;
    expect(await statusOf(await start({ csrf: { trustedOrigins: [evil.origin] } }), evil)).toBe(200);
    expect(await statusOf(await start({ csrf: false }), evil)).toBe(200);
    const proxied = await start({}, true);
    const forwarded = { 'x-forwarded-host': 'app.example', 'x-forwarded-proto': 'https' };
    expect([
      await statusOf(proxied, { ...forwarded, origin: 'https://app.example' }),
      await statusOf(proxied, { ...forwarded, origin: 'http://app.example' }),
    ]).toEqual([200, 403]);
  });
});
