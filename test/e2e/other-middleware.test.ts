import { Catch, Controller, Get, Inject, Injectable, Module, Post, Scope, UseGuards } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import cors from 'cors';
import { AsyncResource } from 'node:async_hooks';
import {
  RequiresRoles,
  SecurityManager,
  SecurityUtils,
  ShiroExceptionFilter,
  ShiroModule,
  Subject,
} from 'nestjs-shiro';
import { FromPassport, ShiroPassportModule } from 'nestjs-shiro/passport';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { PASSWORD, TableRealm } from '../support/accounts';
import { describeOnPlatforms, startApp } from '../support/app';
import { PAGE } from '../support/http';
import { loggedIn } from '../support/manager';

const who = () => String(SecurityUtils.getSubject().getPrincipal() ?? 'guest');

@Controller()
class Pages {
  @Get('admin') @RequiresRoles('admin') admin() {
    return who();
  }
  @Get('open') open() {
    return who();
  }
}

describeOnPlatforms('beside other middleware', (start, platform) => {
  const form = { loginUrl: '/login', filterChain: { '/open': 'anon', '/**': 'authc' } };

  it('`before` sees logins, denials and preflights, in order', async () => {
    const lines: string[] = [];
    const log = (request: any, response: any, next: any) => {
      response.on('finish', () => lines.push(`${request.method} ${request.url} ${response.statusCode}`));
      next();
    };
    const origin = 'https://app.example';
    const { visitor } = await start({ options: { ...form, before: [log, cors({ origin })] } });
    const replies = [
      await visitor().post('/login', { username: 'bob', password: PASSWORD }),
      await visitor().get('/admin', { origin }),
      await visitor().send('OPTIONS', '/admin', { headers: { origin, 'access-control-request-method': 'PUT' } }),
    ];
    expect(replies.map(({ headers }) => headers['access-control-allow-origin'])).toEqual([origin, origin, origin]);
    await vi.waitFor(() => expect(lines).toEqual(['POST /login 200', 'GET /admin 401', 'OPTIONS /admin 204']));
  });

  it.each<[string, any]>([
    ['throws', () => JSON.parse('{')],
    ['rejects', () => Promise.reject(undefined)],
    ['passes an error on', (_: any, __: any, next: any) => next(new Error('no'))],
    ["says 'route'", (_: any, __: any, next: any) => next('route')],
  ])('`before` that %s lets nobody past the rules', async (_, before) => {
    const { visitor } = await start({ controllers: [Pages], options: { filterChain: { '/**': 'noAccess' }, before } });
    expect([400, 500]).toContain(await visitor().status('/open'));
  });

  it('`before` cannot make the rules read another URL than the router does', async () => {
    const before = (request: any, _: any, next: any) => ((request.url = '/open'), next());
    const { visitor } = await start({ controllers: [Pages], options: { ...form, before } });
    const { status, text } = await visitor().get('/auth/who');
    expect(status === 200 ? text : status).toBe(platform === 'express' ? 'guest' : 401);
  });

  it('refuses a `before` that is no middleware', async () => {
    await expect(start({ options: { before: [{}] as any } })).rejects.toThrow(/before must be a middleware/);
  });

  it.each(['at boot', 'in the first request'])(
    'keeps each caller when next() comes from a pool made %s',
    async (made) => {
      let pool = made === 'at boot' ? new AsyncResource('pool') : undefined;
      const fromPool = (next: any) => (pool ??= new AsyncResource('pool')).runInAsyncScope(next);
      const seen: string[] = [];
      const configure = (app: any) => {
        app.use('/admin', (_: any, __: any, next: any) => fromPool(next));
        app.use('/admin', (_: any, __: any, next: any) => (seen.push(who()), fromPool(next)));
        if (platform === 'fastify') {
          const hook = (request: any, _: any, done: any) => (request.url === '/admin' ? fromPool(done) : done());
          app.getHttpAdapter().getInstance().addHook('preHandler', hook);
        }
      };
      const { login, visitor } = await start({ controllers: [Pages], configure });
      const replies = [];
      for (const each of [await login('admin'), await login('bob'), visitor()]) replies.push(await each.get('/admin'));
      expect(replies.map(({ status }) => status)).toEqual([200, 403, 401]);
      expect([replies[0].text, ...seen]).toEqual(['admin', 'admin', 'bob', 'guest']);
    },
  );

  it.each(['execute', 'bind'])("never widens the caller that a middleware's %s chose", async (way) => {
    const configure = (app: any) => {
      app.use('/admin', async (_: any, __: any, next: any) => {
        const bob = await app.get(SecurityManager).subjectFor('bob');
        return way === 'execute' ? bob.execute(next) : bob.bind(next)();
      });
    };
    const { login } = await start({ controllers: [Pages], configure });
    expect(await (await login('admin')).status('/admin')).toBe(500);
  });

  it('ends the visit of a client that hung up during `before`', async () => {
    let later: (() => string) | undefined;
    @Controller()
    class Leaves {
      @Get('leave') leave() {
        later = AsyncResource.bind(who);
      }
    }
    const before = (request: any, response: any, next: any) => {
      if (request.url !== '/leave') return next();
      response.once('close', () => setImmediate(next));
      request.socket.destroy();
    };
    const { login } = await start({ controllers: [Leaves], options: { before, backgroundTimeout: 0 } });
    await expect((await login('admin')).get('/leave')).rejects.toThrow();
    await vi.waitFor(() => expect(() => later?.()).toThrow(/no current subject/));
  });

  it('keeps our redirects and headers ahead of a catch-all filter, with one line', async () => {
    @Catch()
    class CatchAll {
      catch(_: unknown, host: any) {
        host.switchToHttp().getResponse().status(418).send('caught');
      }
    }
    const { visitor } = await start({
      controllers: [Pages],
      options: { loginUrl: '/login', throttle: { maxAttempts: 1 } },
      configure: (app) => app.useGlobalFilters(new CatchAll(), app.get(ShiroExceptionFilter)),
    });
    const guess = () => visitor().post('/auth/login', { username: 'bob', password: 'typo' });
    await guess();
    expect((await guess()).headers['retry-after']).toBe('900');
    expect([(await visitor().get('/admin', PAGE)).headers.location, await visitor().status('/missing')]).toEqual([
      '/login',
      418,
    ]);
  });

  it('serves a Passport user with no id where nothing is asked of the subject, and nowhere else', async () => {
    const refresh = { canActivate: (context: any) => Boolean((context.getArgByIndex(0).user = { sessionId: 5 })) };
    @Controller()
    @UseGuards(refresh)
    class Tokens {
      @Post('refresh') refresh() {}
      @Post('asks') asks() {
        return who();
      }
      @Post('guarded') @RequiresRoles('admin') guarded() {}
      @Post('session') @FromPassport({ session: true }) session() {}
    }
    const admin = await (
      await start({ imports: [ShiroPassportModule.register()], controllers: [Tokens] })
    ).login('admin');
    const statuses = ['/refresh', '/asks', '/guarded', '/session'].map((path) => admin.status(path, 'POST'));
    expect(await Promise.all(statuses)).toEqual([201, 500, 500, 500]);
  });
});

it("keeps the caller after a testing module's middleware on Fastify", async () => {
  const pool = new AsyncResource('pool');
  @Module({ imports: [ShiroModule.forRoot({ realms: [new TableRealm()] })] })
  class App {
    configure(consumer: any) {
      const answer = (_: any, response: any) => response.end(who());
      consumer.apply((_: any, __: any, next: any) => pool.runInAsyncScope(next), answer).forRoutes('open');
    }
  }
  const app: any = (await Test.createTestingModule({ imports: [App] }).compile()).createNestApplication(
    new FastifyAdapter(),
  );
  onTestFinished(() => app.close());
  await app.init();
  expect((await app.inject({ url: '/open' })).body).toBe('guest');
});

describe('a class that forRootAsync names', () => {
  @Injectable()
  class Users extends TableRealm {
    isReady = false;
    constructor(@Inject(Subject) readonly subject: Subject) {
      super();
    }
    onModuleInit() {
      this.isReady = true;
    }
  }
  const useFactory = () => ({ realms: [Users] });

  it.each(['extraProviders', 'imports'])('is the provider from %s, with its lifecycle hooks', async (from) => {
    @Module({ providers: [Users], exports: [Users] })
    class UsersModule {}
    const shiro = ShiroModule.forRootAsync({ useFactory, [from]: [from === 'imports' ? UsersModule : Users] });
    const { app, login } = await startApp('express', { shiro });
    await login('bob');
    expect(app.get(Users)).toMatchObject({ isReady: true, calls: { authentication: 1 } });
  });

  it('can be overridden by a test', async () => {
    const module = await Test.createTestingModule({
      imports: [ShiroModule.forRootAsync({ useFactory, extraProviders: [Users] })],
    })
      .overrideProvider(Users)
      .useFactory({ factory: async () => new TableRealm({ eve: { roles: ['stub'] } }) })
      .compile();
    onTestFinished(() => module.close());
    expect((await loggedIn(module.get(SecurityManager), 'eve')).hasRole('stub')).toBe(true);
  });

  it('stops the boot when its provider is request-scoped', async () => {
    const extraProviders = [{ provide: Users, useClass: Users, scope: Scope.REQUEST }];
    const shiro = ShiroModule.forRootAsync({ useFactory, extraProviders });
    await expect(startApp('express', { shiro })).rejects.toThrow(/Users is request-scoped/);
  });
});

describeOnPlatforms('a listener for the body ahead of security', (start) => {
  it('leaves the body to the handler of a session too', async () => {
    let bytes = 0;
    const count = (request: any, _: unknown, next: () => void) => {
      request.on('data', (chunk: Buffer | string) => (bytes += chunk.length));
      next();
    };
    const { login } = await start({ options: { before: count } });
    const visitor = await login('alice');
    const once = bytes;
    await login('admin', { as: visitor });
    expect([(await visitor.get('/auth/me')).body.principal, bytes]).toEqual(['admin', 2 * once]);
  });
});
