import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Injectable, Param, Post, Req, UseGuards, UseInterceptors } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import { CurrentPrincipal, RequiresAuthentication, RequiresPermissions, RequiresRoles, Subject } from 'nestjs-shiro';
import { FromPassport, PassportFilter, ShiroPassportModule, type ShiroPassportOptions } from 'nestjs-shiro/passport';
import { Strategy as Local } from 'passport-local';
import { of } from 'rxjs';
import { expect, it, vi } from 'vitest';
import { PASSWORD, TableRealm } from '../support/accounts';
import { type AppSetup, describeOnPlatforms } from '../support/app';
import { JwtStrategy, jwtOf } from './support';

const pipe = { transform: vi.fn((value) => value) };

@Injectable()
class LocalStrategy extends PassportStrategy(Local) {
  validate(username: string, password: string) {
    return password === PASSWORD && { id: username, passwordHash: 'hash', keys: { refreshToken: 'token', count: 1 } };
  }
}

@Injectable()
class OptionalJwt extends AuthGuard('jwt') {
  handleRequest(_: unknown, user: any) {
    return user;
  }
}

/** Writes back a copy of whatever it finds, as a guard that adds to the user does. */
const enrich = {
  canActivate(context: any) {
    const request = context.switchToHttp().getRequest();
    request.user = request.user && { id: request.user, locale: 'en' };
    return true;
  },
};

@Controller()
class Routes {
  constructor(private readonly subject: Subject) {}

  @Get('guard-first')
  @UseGuards(AuthGuard('jwt'))
  @RequiresRoles('admin')
  guardFirst() {}

  @Get('guard-last')
  @RequiresRoles('admin')
  @UseGuards(AuthGuard('jwt'))
  guardLast() {}

  @Get('asks-nothing')
  @UseGuards(AuthGuard('jwt'))
  asksNothing() {}

  @Get('no-guard')
  @RequiresRoles('admin')
  noGuard() {}

  @Get('optional')
  @UseGuards(OptionalJwt)
  @RequiresRoles('admin')
  optional() {}

  @Get('orders/:id')
  @UseGuards(AuthGuard('jwt'))
  @UseInterceptors({ intercept: (_: any, next: any) => (next.handle(), of('cached')) })
  @RequiresPermissions('order:update:{id}')
  cached() {}

  @Get('piped/:id')
  @UseGuards(AuthGuard('jwt'))
  @RequiresRoles('admin')
  piped(@Param('id', pipe) id: string) {
    return id;
  }

  @Get('who')
  @UseGuards(OptionalJwt)
  who(@Req() { user }: any) {
    return { user, principal: this.subject.getPrincipal(), realm: this.subject.getRealmName() };
  }

  @Get('enriched')
  @UseGuards(enrich)
  @RequiresAuthentication()
  enriched() {
    return { realm: this.subject.getRealmName(), session: this.subject.getSession().getHandle() !== undefined };
  }

  @Post('local')
  @UseGuards(AuthGuard('local'))
  local(@CurrentPrincipal() principal: unknown) {
    return principal;
  }

  @Post('local-session')
  @UseGuards(AuthGuard('local'))
  @FromPassport({ session: true, principal: (user: any) => user.id })
  localSession() {}

  @Get('rule/user')
  byRule(@Req() { user }: any) {
    return { user, staff: this.subject.hasRole('staff') };
  }
}

@Controller('class-guard')
@UseGuards(AuthGuard('jwt'))
class GuardOnClass {
  @Get()
  @RequiresRoles('admin')
  get() {}
}

@Controller('class-role')
@RequiresRoles('admin')
class RoleOnClass {
  @Get()
  @UseGuards(AuthGuard('jwt'))
  get() {}
}

@Controller('class-both')
@UseGuards(AuthGuard('jwt'))
@RequiresRoles('admin')
class BothOnClass {
  @Get()
  get() {}
}

@Controller('inherited')
class Inherited extends BothOnClass {}

describeOnPlatforms('Passport guards', (startApp) => {
  async function start(bridge?: ShiroPassportOptions, setup: AppSetup = {}) {
    const started = await startApp({
      ...setup,
      imports: [ShiroPassportModule.register(bridge), ...(setup.imports ?? [])],
      controllers: [Routes, GuardOnClass, RoleOnClass, BothOnClass, Inherited, ...(setup.controllers ?? [])],
      providers: [JwtStrategy, LocalStrategy, ...(setup.providers ?? [])],
    });
    const get = (path: string, headers?: Record<string, string>) => started.visitor().get(path, headers);
    const statuses = (path: string) =>
      Promise.all(
        [undefined, jwtOf('admin', {}, 'another secret'), jwtOf('alice'), jwtOf('admin')].map(
          async (headers) => (await get(path, headers)).status,
        ),
      );
    return { ...started, get, statuses };
  }

  it.each(['guard-first', 'guard-last', 'class-guard', 'class-role', 'class-both', 'inherited', 'optional'])(
    'checks the user of a JWT at /%s',
    async (path) => expect(await (await start()).statuses(`/${path}`)).toEqual([401, 401, 403, 200]),
  );

  it('denies where no guard reads the JWT, and still takes a session', async () => {
    const { statuses, login } = await start();
    expect(await statuses('/no-guard')).toEqual([401, 401, 401, 401]);
    expect(await (await login('admin')).status('/no-guard')).toBe(200);
    expect(await (await login('admin')).status('/optional')).toBe(200);
  });

  it.each([
    ['APP_GUARD', { providers: [{ provide: APP_GUARD, useClass: AuthGuard('jwt') }] }],
    ['useGlobalGuards', { configure: (app: any) => app.useGlobalGuards(new (AuthGuard('jwt'))()) }],
  ])('takes the user of a guard from %s', async (_, setup) => {
    expect(await (await start({}, setup)).statuses('/no-guard')).toEqual([401, 401, 403, 200]);
  });

  it('holds requireAuthentication', async () => {
    const { statuses } = await start({}, { options: { requireAuthentication: true } });
    expect(await statuses('/who')).toEqual([401, 401, 200, 200]);
  });

  it('denies before pipes and interceptors', async () => {
    const { get } = await start();
    pipe.transform.mockClear();
    expect((await get('/piped/1', jwtOf('alice'))).body.code).toBe('UNAUTHORIZED');
    expect(pipe.transform).not.toHaveBeenCalled();
    expect((await get('/orders/7', jwtOf('alice'))).text).toBe('cached');
    expect((await get('/orders/8', jwtOf('alice'))).status).toBe(403);
  });

  it('leaves an application without the module as it is', async () => {
    await start();
    const { visitor } = await startApp({ controllers: [Routes], providers: [JwtStrategy] });
    expect((await visitor().get('/guard-first', jwtOf('admin'))).status).toBe(401);
    expect((await visitor().get('/who', jwtOf('admin'))).body.principal).toBeUndefined();
  });

  it("starts no session, keeps Passport's user, and keeps secrets out of the principal", async () => {
    const { get, visitor } = await start();
    const { body, headers } = await get('/who', jwtOf('alice'));
    expect(body.user).toEqual({ userId: 'alice', username: 'alice' });
    expect(body.principal).toEqual({ id: 'alice', ...body.user });
    const local = await visitor().post('/local', { username: 'bob', password: PASSWORD });
    expect(local.body).toEqual({ id: 'bob', keys: { count: 1 } });
    expect([headers['set-cookie'], local.headers['set-cookie']]).toEqual([undefined, undefined]);
  });

  it('prefers a JWT to the session for one request, and leaves the session as it is', async () => {
    const admin = await (await start()).login('admin');
    expect((await admin.get('/guard-first', jwtOf('bob'))).status).toBe(403);
    expect((await admin.get('/who')).body).toEqual({ user: 'admin', principal: 'admin', realm: 'table' });
  });

  it('starts a session with a new id when asked, but not from another site', async () => {
    const { login } = await start();
    const browser = await login('bob');
    const before = browser.copy();
    const form = { username: 'alice', password: PASSWORD };
    expect((await browser.post('/local-session', { ...form, password: 'wrong' })).status).toBe(401);
    const foreign = await browser.copy('none').post('/local-session', form, { origin: 'https://other.example' });
    expect(foreign.body.code).toBe('CROSS_SITE_REQUEST');
    expect((await browser.post('/local-session', form)).status).toBe(201);
    expect((await browser.get('/auth/me')).body).toEqual({ principal: 'alice' });
    expect(await before.status('/auth/me')).toBe(401);
  });

  it('takes no principal of its own back for a new login', async () => {
    const realms = [new TableRealm(), new TableRealm(undefined, 'sso')];
    const { login } = await start({ realm: 'sso' }, { options: { realms } });
    const alice = await login('alice', { rememberMe: true });
    expect((await alice.get('/enriched')).body).toEqual({ realm: 'table', session: true });
    const remembered = alice.copy('shiro.remember');
    expect(await remembered.status('/enriched')).toBe(401);
    expect((await remembered.get('/who')).body).toMatchObject({ user: false, principal: 'alice' });
  });

  it('grants from the named realm alone', async () => {
    const realms = [new TableRealm(), new TableRealm({ alice: { roles: ['admin'] } }, 'sso')];
    const { statuses } = await start({ realm: 'sso' }, { options: { realms } });
    expect(await statuses('/guard-first')).toEqual([401, 401, 200, 403]);
  });

  it('denies a user for whom the option gives no principal', async () => {
    const { statuses } = await start({ principal: async (user: any) => (user.userId === 'alice' ? 'admin' : null) });
    expect(await statuses('/guard-first')).toEqual([401, 401, 200, 401]);
  });

  it('answers a user with no id with a 500, and a realm outage with a 503', async () => {
    const { get, logger, realm } = await start();
    expect((await get('/guard-first', jwtOf('x', { user: { name: 'admin' } }))).status).toBe(500);
    expect(logger.text('error')).toContain('the option principal');
    realm.down = true;
    expect((await get('/guard-first', jwtOf('admin'))).status).toBe(503);
  });

  it('does not hide a realm outage from a login route or a URL rule', async () => {
    const withSession = await start({ session: true });
    const underRule = await withRule('passport[jwt]');
    withSession.realm.down = underRule.realm.down = true;
    expect((await withSession.get('/asks-nothing', jwtOf('admin'))).status).toBe(503);
    expect((await underRule.get('/asks-nothing', jwtOf('admin'))).status).toBe(503);
  });

  it('serves a route that asks nothing of the subject while the realm is down', async () => {
    const { get, realm } = await start();
    realm.down = true;
    expect((await get('/asks-nothing', jwtOf('admin'))).status).toBe(200);
    expect((await get('/asks-nothing')).status).toBe(401);
  });

  it('logs in once for all fields of a GraphQL query', async () => {
    @Injectable()
    class GraphqlJwt extends AuthGuard('jwt') {
      getRequest(context: any) {
        return context.getArgByIndex(2).req;
      }
    }
    @Resolver()
    class Names {
      @Query()
      @UseGuards(GraphqlJwt)
      @RequiresRoles('admin')
      name(@CurrentPrincipal('id') id: string) {
        return id;
      }
    }
    const imports = [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs: 'type Query { name: String }' })];
    const { visitor, manager } = await start({}, { imports, providers: [Names] });
    const logins = vi.fn();
    manager.on('login', logins);
    const ask = async (name: string) =>
      (await visitor().post('/graphql', { query: '{ a: name b: name }' }, jwtOf(name))).body;
    expect(await ask('admin')).toEqual({ data: { a: 'admin', b: 'admin' } });
    expect(logins).toHaveBeenCalledOnce();
    expect((await ask('alice')).errors[0].extensions.code).toBe('UNAUTHORIZED');
  });

  const withRule = (chain: string) =>
    start(
      {},
      { options: { filters: { passport: PassportFilter }, filterChain: { '/auth/**': 'anon', '/**': chain } } },
    );

  it('runs a strategy that a URL rule names', async () => {
    const { statuses, get, manager } = await withRule('passport[jwt], roles[staff]');
    expect(await statuses('/no-guard')).toEqual([401, 401, 403, 200]);
    expect((await get('/rule/user', jwtOf('bob'))).status).toBe(403);
    const logins = vi.fn();
    manager.on('login', logins);
    const { body, headers } = await get('/rule/user', jwtOf('alice'));
    expect([body, headers['set-cookie']]).toEqual([
      { user: { userId: 'alice', username: 'alice' }, staff: true },
      undefined,
    ]);
    expect(logins).toHaveBeenCalledOnce();
  });

  it("passes on a strategy's refusal, and tells its failure as an outage", async () => {
    const { get } = await withRule('passport[jwt, permissive]');
    expect((await get('/rule/user', jwtOf('banned'))).status).toBe(403);
    const { status, text } = await get('/rule/user', jwtOf('broken'));
    expect([status, text.includes('users.internal')]).toEqual([503, false]);
    expect((await get('/rule/user')).body).toEqual({ staff: false });
  });

  it('takes a JWT or a session with permissive and authc', async () => {
    const { statuses, login } = await withRule('passport[jwt, permissive], authc');
    expect(await statuses('/rule/user')).toEqual([401, 401, 200, 200]);
    expect((await (await login('alice')).get('/rule/user')).body).toEqual({ user: 'alice', staff: true });
  });

  it('stops the boot at a mistake', async () => {
    @Controller()
    class Misnamed {
      @Get('misnamed')
      @FromPassport({ realm: 'nowhere' })
      get() {}
    }
    const realms = [new TableRealm(), new TableRealm(undefined, 'sso')];
    await expect(withRule('passport[jtw]')).rejects.toThrow('strategy "jtw", which does not exist');
    await expect(withRule('passport[permissive]')).rejects.toThrow('at least one Passport strategy');
    await expect(start({}, { options: { realms } })).rejects.toThrow('Pass { realm } with one of: table, sso');
    await expect(start({}, { controllers: [Misnamed] })).rejects.toThrow('Misnamed.get: There is no realm named');
    await expect(start({}, { imports: [ShiroPassportModule.register({ session: true })] })).rejects.toThrow('twice');
    expect(() => ShiroPassportModule.register({ sessions: true } as any)).toThrow('ShiroPassportModule.sessions');
    expect(() => FromPassport({ session: 'yes' } as any)).toThrow('true or false');
  });
});
