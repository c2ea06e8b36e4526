import { Controller, Get, Inject, Module, Post, UseGuards } from '@nestjs/common';
import { AuthGuard } from '@nestjs/passport';
import { LockedAccountError, RequiresRoles, RequiresUser, StepUpRequiredError } from 'nestjs-shiro';
import { FromPassport, ShiroPassportModule } from 'nestjs-shiro/passport';
import { asUser } from 'nestjs-shiro/testing';
import { describe, expect, it } from 'vitest';
import { ExtensionPoints, principalId, VouchedLogin } from '../../lib/extension';
import { jwtOf, JwtStrategy } from '../passport/support';
import { PASSWORD, TableRealm } from '../support/accounts';
import { describeOnPlatforms } from '../support/app';
import type { Reply, Visitor } from '../support/http';
import { KeyRealm } from '../transports/support';

function integration(register: (points: ExtensionPoints) => void) {
  @Module({ providers: [ExtensionPoints] })
  class Integration {
    constructor(@Inject(ExtensionPoints) points: ExtensionPoints) {
      register(points);
    }
  }
  return Integration;
}

@Controller()
class Ways {
  @Get('user') @RequiresUser() user() {}
  @Get('staff') @RequiresRoles('staff') staff() {}
  @Get('jwt') @UseGuards(AuthGuard('jwt')) jwt() {}
  @Get('sso') @UseGuards(AuthGuard('jwt')) @FromPassport({ session: true }) sso() {}
  @Post('local') @UseGuards(AuthGuard('shiro')) @FromPassport({ session: true }) local() {}
}

const form = { username: 'alice', password: PASSWORD };
const WAYS: [string, string | undefined, (guest: Visitor, remembered: Visitor) => Promise<Reply>][] = [
  ['a form', 'password', (guest) => guest.post('/login', form)],
  ['subject.login()', 'password', (guest) => guest.post('/auth/login', { ...form, rememberMe: true })],
  ['Basic', 'password', (guest) => guest.get('/user', { authorization: `Basic ${btoa(`alice:${PASSWORD}`)}` })],
  ['a bearer token', 'bearer', (guest) => guest.get('/user', { authorization: 'Bearer key-alice' })],
  ['Passport', 'passport', (guest) => guest.get('/jwt', jwtOf('alice'))],
  ['Passport with a session', 'passport', (guest) => guest.get('/sso', jwtOf('alice'))],
  ["Passport's strategy shiro", 'password', (guest) => guest.post('/local', form)],
  ['remember-me', undefined, (_, remembered) => remembered.get('/user')],
];

describeOnPlatforms('extension points', (start) => {
  describe.each(WAYS)('a login step, for %s,', (way, kind, logIn) => {
    async function setUp() {
      const seen: unknown[] = [];
      const verdict = { give: (): unknown => undefined };
      const step = (name: string) =>
        integration((points) =>
          points.addLoginStep(name, async ({ identities, factors }, subject) => {
            seen.push([name, principalId(identities[0].principal), factors?.[0].kind, subject.getPrincipal()]);
            if (name === 'second') await verdict.give();
          }),
        );
      const app = await start({
        imports: [ShiroPassportModule.register({ realm: 'table' }), step('first'), step('second')],
        controllers: [Ways],
        providers: [JwtStrategy],
        options: {
          realms: [new TableRealm(), new KeyRealm()],
          realmTimeout: 200,
          loginUrl: '/login',
          filterChain: { '/login': 'authc', '/user': 'authcBasic[permissive], authcBearer[permissive]', '/**': 'anon' },
        },
      });
      const remembered = (await app.login('alice', { rememberMe: true })).copy('shiro.remember');
      seen.length = 0;
      const logins: unknown[] = [];
      app.manager.on('login', (event) => logins.push(event));
      return { ...app, seen, verdict, logins, attempt: () => logIn(app.visitor(), remembered) };
    }

    it('runs once, in order, before the login counts', async () => {
      const { attempt, seen, logins } = await setUp();
      expect((await attempt()).status).toBeLessThan(300);
      expect(seen).toEqual(['first', 'second'].map((name) => [name, 'alice', kind, undefined]));
      expect(logins).toHaveLength(1);
    });

    it('can refuse, and is an outage when it fails or hangs', async () => {
      const { attempt, verdict, manager, logins, logger } = await setUp();
      const outcomes = [];
      for (const give of [
        () => Promise.reject(new Error('down')),
        () => new Promise(() => {}),
        () => Promise.reject(new LockedAccountError()),
      ]) {
        verdict.give = give;
        const { status, headers } = await attempt();
        outcomes.push(status);
        expect(String(headers['set-cookie'])).not.toMatch(/shiro\.\w+=[\w-]/);
      }
      expect(outcomes).toEqual([503, 503, way === 'remember-me' ? 401 : 403]);
      expect(logger.text('error')).toMatch(/The login step second failed/);
      expect(logins).toEqual([]);
      expect(await manager.sessions.list('alice')).toHaveLength(way === 'remember-me' ? 0 : 1);
    });
  });

  it('leave a remembered user whom a step turns away a guest, who can log in', async () => {
    const step = integration((points) =>
      points.addLoginStep('strict', ({ factors }) => {
        if (!factors) throw new StepUpRequiredError();
      }),
    );
    const { login } = await start({ imports: [step] });
    const browser = (await login('alice', { rememberMe: true })).copy('shiro.remember');
    expect((await browser.get('/auth/who')).body.principal).toBe(null);
    expect(await (await login('alice', { as: browser })).status('/auth/me')).toBe(200);
  });

  it('refuse a hook after the guards that Nest would never run', async () => {
    const { app } = await start();
    expect(() => ExtensionPoints.of(app).identifyAfterGuards(() => {})).toThrow(/too late/);
  });

  it('let several integrations say who is calling, beside Passport and the test helper', async () => {
    const byHeader = (name: string, point: 'identify' | 'identifyAfterGuards') =>
      integration((points) => {
        const claims = new WeakMap<object, string>();
        points.onRequest((_, { native, headers }) => void claims.set(native as object, headers[name] as string));
        points[point](async (subject, from: any) => {
          const principal = claims.get(from.native ?? from.getArgByIndex(0));
          if (principal) await new VouchedLogin(subject, name).logIn({ realm: 'table', principal }, { session: false });
        });
      });
    const { app, visitor } = await start({
      imports: [byHeader('early', 'identify'), ShiroPassportModule.register(), byHeader('late', 'identifyAfterGuards')],
      controllers: [Ways],
      providers: [JwtStrategy],
    });
    const tester = asUser(app, { principal: 'ann', roles: ['staff'] });
    const all: any[] = [{}, { early: 'alice' }, { early: 'bob' }, { late: 'alice' }, { late: 'bob' }, tester];
    const replies = await Promise.all(all.map((headers) => visitor().get('/staff', headers)));
    expect(replies.map(({ status }) => status)).toEqual([401, 200, 403, 200, 403, 200]);
  });
});
