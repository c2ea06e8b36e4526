import { Controller, Get, Injectable, Post, Res, UseGuards } from '@nestjs/common';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import { MemoryStore, RequiresUser, Subject } from 'nestjs-shiro';
import { FromPassport, PassportFilter, ShiroPassportModule } from 'nestjs-shiro/passport';
import { AsyncResource } from 'node:async_hooks';
import onHeaders from 'on-headers';
import { Strategy as Local } from 'passport-local';
import { expect, it, vi } from 'vitest';
import { PASSWORD, TableRealm, tokenOf } from '../support/accounts';
import { type AppSetup, describeOnPlatforms } from '../support/app';
import { checkpoint, MINUTE, movableClock } from '../support/clock';
import { managerOf } from '../support/manager';

const REMEMBER = 'shiro.remember';
const CACHEABLE = {
  'Cache-Control': 'public, max-age=600',
  'CDN-Cache-Control': 'max-age=600',
  'Cloudflare-CDN-Cache-Control': 'max-age=600',
  'Surrogate-Control': 'max-age=600',
  'X-Accel-Expires': '600',
};
const credentials = { username: 'alice', password: PASSWORD };
let checking = checkpoint();

@Injectable()
class SlowStrategy extends PassportStrategy(Local) {
  async validate(username: string) {
    await checking.pass();
    return { id: username };
  }
}

@Controller()
class Routes {
  constructor(private readonly subject: Subject) {}

  @Get('user') @RequiresUser() user() {}
  @Get('set') set(@Res({ passthrough: true }) response: any) {
    for (const [name, value] of Object.entries(CACHEABLE)) response.header(name, value);
  }
  @Get('head') head(@Res() response: any) {
    (response.raw ?? response).writeHead(200, CACHEABLE).end();
  }
  @Get('enter') enter() {
    return this.subject.login(tokenOf('alice'));
  }
  @Post('marked') @UseGuards(AuthGuard('local')) @FromPassport({ session: true }) marked() {}
  @Post('unmarked') @UseGuards(AuthGuard('local')) unmarked() {}
  @Post('rule') rule() {}
}

describeOnPlatforms('an ending', (startApp) => {
  const start = (options: AppSetup['options'] = {}, setup: AppSetup = {}) =>
    startApp({ controllers: [Routes], options, ...setup });

  it('sends a revoked login no cookie, keeps none of it, and leaves the caller as it was', async () => {
    const store = new MemoryStore();
    const { login, manager } = await start({ store });
    const browser = await login('bob', { rememberMe: true });
    const create = store.createSession.bind(store);
    let owner = '';
    // From outside the request, since a login outlives the revocations of its own.
    const revoke = AsyncResource.bind(() => manager.sessions.revokeAll('alice'));
    vi.spyOn(store, 'createSession').mockImplementationOnce(async (record, limit) => {
      owner = record.owner!;
      await revoke();
      return create(record, limit);
    });
    const { status, headers } = await browser.post('/auth/login', { ...credentials, rememberMe: true });
    expect([status, headers['set-cookie'], await store.listSessions(owner)]).toEqual([401, undefined, []]);
    for (const bob of [browser, browser.copy(REMEMBER)])
      expect((await bob.get('/auth/who')).body.principal).toBe('bob');
  });

  it.each([
    ['/marked', -2 * MINUTE],
    ['/rule', -2 * MINUTE],
    ['/unmarked', 1000],
  ])("reaches Passport's login at %s from an instance whose clock is %d ms off", async (path, offset) => {
    const clock = movableClock();
    const store = new MemoryStore();
    const { visitor, manager } = await start(
      {
        store,
        filters: { passport: PassportFilter },
        filterChain: { '/rule': 'passport[local, session]', '/**': 'anon' },
      },
      { imports: [ShiroPassportModule.register({ session: true })], providers: [SlowStrategy] },
    );
    const browser = visitor();
    const logIn = async () => (await browser.post(`${path}?username=alice&password=x`, {})).status;
    for (const revoker of [managerOf({ store }), manager]) {
      checking = checkpoint();
      const pending = logIn();
      await checking.reached;
      const skew = revoker === manager ? -2 * MINUTE : offset;
      clock.advance(skew);
      await revoker.sessions.revokeAll('alice');
      clock.advance(Math.max(0, -skew));
      checking.release();
      expect([await pending, browser.cookies.size]).toEqual([401, 0]);
    }
    expect([await logIn(), await browser.status('/user')]).toEqual([201, 200]);
  });

  it("reaches a copy of the spared browser's token, and the session that it opened", async () => {
    const { login, manager } = await start();
    const own = await login('alice', { rememberMe: true });
    const [{ handle: except }] = await manager.sessions.list('alice');
    const [opened, unused] = [own.copy(REMEMBER), own.copy(REMEMBER)];
    await opened.get('/user');
    expect(await manager.sessions.revokeAll('alice', { except })).toBe(1);
    expect(await Promise.all([own, opened, unused].map((each) => each.status('/user')))).toEqual([200, 401, 401]);
  });

  it('reaches a session that a token opens while revokeAll runs', async () => {
    const store = new MemoryStore();
    const { login, manager } = await start({ store });
    const thief = (await login('alice', { rememberMe: true })).copy(REMEMBER);
    const end = store.endSession.bind(store);
    vi.spyOn(store, 'endSession').mockImplementation(async (key, tombstone) => {
      const { session } = await store.read(key, []);
      if ((session as any).data.includes('"remember"')) expect(await thief.status('/user')).toBe(200);
      return end(key, tombstone);
    });
    await manager.sessions.revokeAll('alice');
    expect([thief.cookies.size, await thief.status('/user')]).toEqual([2, 401]);
  });

  it("reaches a month-old token by a second realm's principal", async () => {
    const clock = movableClock();
    const realms = [new TableRealm(), new TableRealm({ alice: { principal: 42 }, 42: {} }, 'staff')];
    const { login, manager } = await start({ realms });
    const [alice, bob] = [await login('alice', { rememberMe: true }), await login('bob', { rememberMe: true })];
    clock.advance(30 * 24 * 60 * MINUTE - MINUTE);
    await manager.sessions.revokeAll(42);
    expect([await alice.status('/user'), await bob.status('/user')]).toEqual([401, 200]);
  });

  it.each(['/auth/logout', '/auth/login'])('at %s reaches the token under session.header', async (path) => {
    const clock = movableClock();
    const { visitor } = await start({ session: { header: true, cookie: false } });
    const browser = visitor();
    const idOf = ({ headers }: any) => ({ 'x-session-id': headers['x-session-id'] });
    const own = idOf(await browser.post('/auth/login', { ...credentials, rememberMe: true }));
    const copy = browser.copy();
    clock.advance(31 * MINUTE);
    const opened = idOf(await copy.get('/user'));
    expect((await browser.get('/user', own)).status).toBe(401);
    await browser.post(path, { ...credentials, username: 'bob' }, own);
    expect([browser.cookies.size, await copy.status('/user'), (await visitor().get('/user', opened)).status]).toEqual([
      0, 401, 401,
    ]);
  });

  it('is not skipped by a login whose old session could not be read', async () => {
    const store = new MemoryStore();
    const { login, manager } = await start({ store });
    const bob = await login('bob');
    vi.spyOn(store, 'read').mockRejectedValueOnce(new Error('lost'));
    const { status, headers } = await bob.post('/auth/login', credentials);
    expect([status, headers['set-cookie'], await manager.sessions.list('alice')]).toEqual([503, undefined, []]);
  });
});

describeOnPlatforms('a response that hands out a session', (startApp) => {
  const cachingOf = ({ headers }: any) =>
    Object.keys(CACHEABLE).flatMap((name) => headers[name.toLowerCase()] ?? []) as string[];

  it.each([{}, { header: true, cookie: false as const }])('is never cacheable, with %j', async (session) => {
    const configure = (app: any) =>
      app.use('/enter', (_request: any, response: any, next: () => void) => {
        onHeaders(response, () => Object.entries(CACHEABLE).forEach((header) => response.setHeader(...header)));
        next();
      });
    const { login, visitor } = await startApp({ controllers: [Routes], options: { session }, configure });
    const alice = await login('alice', { rememberMe: true });
    for (const path of ['/set', '/head']) {
      expect(cachingOf(await alice.copy(REMEMBER).get(path))).toEqual(['no-store']);
      expect(cachingOf(await visitor().get(path))).toEqual(Object.values(CACHEABLE));
    }
    expect(cachingOf(await visitor().get('/enter'))).toEqual(['no-store']);
  });
});
