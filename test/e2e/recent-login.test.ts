import { Controller, Get, Inject, Post, UseGuards } from '@nestjs/common';
import { AuthGuard } from '@nestjs/passport';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { BearerToken, RequiresAuthentication, RouteAudit, StepUpRequiredError, Subject } from 'nestjs-shiro';
import { FromPassport, ShiroPassportModule } from 'nestjs-shiro/passport';
import { addShiroSecurity } from 'nestjs-shiro/swagger';
import { asUser, testSubject } from 'nestjs-shiro/testing';
import { io } from 'socket.io-client';
import { describe, expect, it, onTestFinished } from 'vitest';
import { jwtOf, JwtStrategy } from '../passport/support';
import { PASSWORD, TableRealm, tokenOf } from '../support/accounts';
import { describeOnPlatforms } from '../support/app';
import { MINUTE, movableClock } from '../support/clock';
import { PAGE } from '../support/http';
import { loggedIn, managerOf } from '../support/manager';
import { KeyRealm } from '../transports/support';

const maxAge = 5 * MINUTE;

@Controller()
class Account {
  constructor(@Inject(Subject) private readonly subject: Subject) {}

  @Get('decorated') @RequiresAuthentication({ maxAge }) decorated() {}
  @Post('decorated') @RequiresAuthentication({ maxAge }) submitted() {}
  @Get('ruled') ruled() {}
  @Get('login') loginPage() {}
  @Get('factors') factors() {
    return this.subject.getFactors();
  }
  @Post('cart') fill() {
    return this.subject.getSession().setAttribute('cart', [7]);
  }
  @Get('cart') cart() {
    return this.subject.getSession().getAttribute('cart') ?? [];
  }
  @Post('run-as') runAs() {
    return this.subject.runAs('bob');
  }
}

describeOnPlatforms('a recent login', (startApp) => {
  const start = (options = {}) =>
    startApp({
      controllers: [Account],
      options: {
        realms: [new TableRealm(), new KeyRealm()],
        loginUrl: '/login',
        filterChain: {
          '/login': `authc, recentLogin[${maxAge}]`,
          '/ruled': `authcBasic[permissive], authcBearer[permissive], recentLogin[${maxAge}]`,
          '/**': 'authcBasic[permissive], authcBearer[permissive]',
        },
        ...options,
      },
    });

  describe.each(['/decorated', '/ruled'])('at %s', (path) => {
    it('is needed, however active the session has been since', async () => {
      const clock = movableClock();
      const { login, visitor, manager } = await start();
      const denials: string[] = [];
      manager.on('denied', ({ code }) => denials.push(code));
      const alice = await login('alice', { rememberMe: true });
      clock.advance(4.9 * MINUTE);
      expect(await alice.status(path)).toBe(200);
      clock.advance(0.2 * MINUTE);
      expect((await alice.get(path)).body).toEqual({
        statusCode: 401,
        error: 'Unauthorized',
        message: 'Log in again to do this.',
        code: 'STEP_UP_REQUIRED',
      });
      expect(await alice.status('/auth/me')).toBe(200);
      for (const other of [visitor(), alice.copy('shiro.remember')]) expect(await other.status(path)).toBe(401);
      expect(denials).toEqual(['STEP_UP_REQUIRED', 'UNAUTHENTICATED', 'UNAUTHENTICATED']);
      expect(await (await login('alice', { as: alice })).status(path)).toBe(200);
    });

    it('takes a browser to the login page and back, with its attributes and a new id', async () => {
      const clock = movableClock();
      const alice = await (await start()).login('alice');
      await alice.post('/cart');
      clock.advance(6 * MINUTE);
      expect((await alice.get(`${path}?tab=2`, PAGE)).headers.location).toBe('/login');
      expect((await alice.get('/login', PAGE)).status).toBe(200);
      const submit = (password: string) =>
        alice.send('POST', '/login', { headers: PAGE, form: { username: 'alice', password } });
      await submit('typo');
      expect([await alice.status(path), await alice.status('/auth/me')]).toEqual([401, 200]);
      const before = alice.copy();
      expect((await submit(PASSWORD)).headers.location).toBe(`${path}?tab=2`);
      expect([await alice.status(path), (await alice.get('/cart')).body, await before.status('/auth/me')]).toEqual([
        200,
        [7],
        401,
      ]);
    });

    it('is a password in a header, but never a bearer token', async () => {
      const client = (await start()).visitor();
      expect((await client.get(path, { authorization: `Basic ${btoa(`alice:${PASSWORD}`)}` })).status).toBe(200);
      expect((await client.get(path, { authorization: 'Bearer key-alice' })).body.code).toBe('STEP_UP_REQUIRED');
    });
  });

  it("after a form's POST comes back to the page of that form, if it is one of this site", async () => {
    const clock = movableClock();
    const { login, port } = await start();
    const alice = await login('alice');
    clock.advance(6 * MINUTE);
    const saved = async (referer: string) => {
      const browser = alice.copy();
      expect((await browser.post('/decorated', {}, { ...PAGE, referer })).headers.location).toBe('/login');
      return decodeURIComponent(browser.cookies.get('shiro.return') ?? '');
    };
    const own = `http://127.0.0.1:${port}`;
    const referers = [`${own}/settings?tab=2`, 'https://other.example/x', `${own}//other.example`, `${own}/login`, 'x'];
    expect(await Promise.all(referers.map(saved))).toEqual(['/settings?tab=2', '', '', '', '']);
  });

  it('is that of whoever logged in, and is not renewed by run-as', async () => {
    const clock = movableClock();
    const admin = await (await start()).login('admin');
    const factors = (await admin.get('/factors')).body;
    expect(factors).toEqual([{ kind: 'password', at: expect.any(String) }]);
    clock.advance(6 * MINUTE);
    await admin.post('/run-as');
    expect([(await admin.get('/factors')).body, await admin.status('/decorated')]).toEqual([factors, 401]);
  });

  it('is a Passport login that starts a session, but not a token that comes with each request', async () => {
    @Controller()
    class Sso {
      @Get('sso') @UseGuards(AuthGuard('jwt')) @FromPassport({ session: true }) sso() {}
      @Get('api') @UseGuards(AuthGuard('jwt')) @RequiresAuthentication({ maxAge }) api() {}
    }
    const { visitor } = await startApp({
      imports: [ShiroPassportModule.register()],
      controllers: [Account, Sso],
      providers: [JwtStrategy],
    });
    const alice = visitor();
    expect((await alice.get('/api', jwtOf('alice'))).body.code).toBe('STEP_UP_REQUIRED');
    await alice.get('/sso', jwtOf('alice'));
    expect([await alice.status('/decorated'), (await alice.get('/factors')).body[0].kind]).toEqual([200, 'passport']);
  });

  it("is no Passport token under the module's own session option", async () => {
    @Controller()
    class Api {
      @Get('api') @UseGuards(AuthGuard('jwt')) @RequiresAuthentication({ maxAge }) api() {}
    }
    const { visitor } = await startApp({
      imports: [ShiroPassportModule.register({ session: true })],
      controllers: [Api],
      providers: [JwtStrategy],
    });
    expect((await visitor().get('/api', jwtOf('alice'))).body.code).toBe('STEP_UP_REQUIRED');
  });

  it('of a class holds on a method, unless that names another', async () => {
    @Controller()
    @RequiresAuthentication({ maxAge })
    class Layered {
      @Get('plain') @RequiresAuthentication() plain() {}
      @Get('longer') @RequiresAuthentication({ maxAge: 2 * maxAge }) longer() {}
    }
    const clock = movableClock();
    const alice = await (await startApp({ controllers: [Layered] })).login('alice');
    clock.advance(6 * MINUTE);
    expect([await alice.status('/plain'), await alice.status('/longer')]).toEqual([401, 200]);
  });

  it('on a socket is as old as the handshake', async () => {
    @WebSocketGateway()
    class Payouts {
      @SubscribeMessage('pay') @RequiresAuthentication({ maxAge: 20_000 }) pay() {
        return 'paid';
      }
    }
    const clock = movableClock();
    const { port } = await startApp({ providers: [Payouts], options: { transports: { ws: () => tokenOf('alice') } } });
    const socket = io(`http://127.0.0.1:${port}`, { transports: ['websocket'], forceNew: true });
    onTestFinished(() => void socket.close());
    expect(await socket.emitWithAck('pay')).toBe('paid');
    // Less than the client waits for a ping, or it would connect anew.
    clock.advance(21_000);
    const refusal = new Promise((resolve) => socket.once('exception', resolve).emit('pay', resolve));
    expect(await refusal).toMatchObject({ code: 'STEP_UP_REQUIRED' });
  });

  it('is known to the audit, to Swagger and to asUser', async () => {
    const { app, visitor } = await start();
    const audit = app.get(RouteAudit);
    expect(audit.routes().find(({ path }: any) => path === '/decorated').decorators).toEqual([
      '@RequiresAuthentication({ maxAge: 300000 })',
    ]);
    expect(audit.openRoutes()).toContain('GET /login');
    expect(audit.openRoutes()).not.toContain('GET /ruled');

    const { paths }: any = addShiroSecurity(app, SwaggerModule.createDocument(app, new DocumentBuilder().build()));
    for (const path of ['/decorated', '/ruled']) {
      expect(paths[path].get['x-shiro-requires']).toEqual([{ maxAge }]);
      expect(paths[path].get.description).toMatch(/last 300 s.*STEP_UP_REQUIRED/);
      expect(Object.keys(paths[path].get.responses)).toEqual(['200', '401']);
    }
    expect(paths['/auth/me'].get['x-shiro-requires']).toBeUndefined();

    const codeFor = async (user: object) =>
      (await visitor().get('/decorated', asUser(app, { principal: 'ann', ...user }))).body?.code;
    const old = [{ kind: 'password', at: new Date(Date.now() - 6 * MINUTE) }];
    expect(await Promise.all([{}, { factors: old }, { remembered: true }].map(codeFor))).toEqual([
      undefined,
      'STEP_UP_REQUIRED',
      'UNAUTHENTICATED',
    ]);
  });

  it.each(['recentLogin', 'recentLogin[0]', 'recentLogin[5m]', 'recentLogin[1, 2]'])(
    'refuses the rule %s',
    async (rule) => {
      await expect(start({ filterChain: { '/**': rule } })).rejects.toThrow(/milliseconds, as in recentLogin/);
    },
  );
});

describe('factors', () => {
  class Payouts {
    @RequiresAuthentication({ maxAge }) send() {
      return 'sent';
    }
  }
  const send = (subject: Subject) => subject.execute(() => new Payouts().send());

  it('are copies, with the time of the login, and go with a logout', async () => {
    const before = Date.now();
    const subject = await loggedIn(managerOf(), 'alice');
    const [{ at }] = subject.getFactors();
    expect([+at >= before, +at <= Date.now()]).toEqual([true, true]);
    subject.getFactors()[0].at.setTime(0);
    await subject.refresh();
    expect([subject.getFactors(), send(subject)]).toEqual([[{ kind: 'password', at }], 'sent']);
    await subject.logout();
    expect(subject.getFactors()).toEqual([]);
  });

  it('of a job are none, and a bearer token that buys a session is no recent login', async () => {
    const manager = managerOf({ realms: [new KeyRealm()] });
    const [job, holder] = [await manager.subjectFor('admin'), manager.createSubject()];
    await holder.login(new BearerToken('key-admin'));
    await holder.refresh();
    expect([job.isAuthenticated(), job.getFactors(), holder.getFactors()[0].kind]).toEqual([true, [], 'bearer']);
    for (const subject of [job, holder]) expect(() => send(subject)).toThrow(StepUpRequiredError);
    expect(send(testSubject({ principal: 'ann' }))).toBe('sent');
  });

  it.each([{ maxAge: 0 }, { maxAge: '5m' }, { maxage: 1 }, 300])('are not asked for by %o', (options: any) => {
    expect(() => RequiresAuthentication(options)).toThrow(/@RequiresAuthentication/);
  });
});
