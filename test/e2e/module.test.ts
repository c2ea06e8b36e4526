import {
  Catch,
  Controller,
  Get,
  HttpException,
  Inject,
  Injectable,
  Module,
  Post,
  Scope,
  UploadedFile,
  UseInterceptors,
} from '@nestjs/common';
import { HttpAdapterHost, NestFactory } from '@nestjs/core';
import { FileInterceptor } from '@nestjs/platform-express';
import { Test } from '@nestjs/testing';
import { MemoryStore, RequiresRoles, SecurityManager, ShiroModule, Subject } from 'nestjs-shiro';
import supertest from 'supertest';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { PASSWORD, TableRealm } from '../support/accounts';
import { AuthController, describeOnPlatforms, startApp } from '../support/app';
import { recordingLogger } from '../support/logger';

@Injectable()
class UsersService {
  accounts = { eve: { roles: ['admin'] } };
  constructor(
    readonly manager: SecurityManager,
    readonly subject: Subject,
  ) {}
  createShiroOptions() {
    return { realms: [UserRealm] };
  }
}

@Module({ providers: [UsersService], exports: [UsersService] })
class UsersModule {}

@Injectable()
class UserRealm extends TableRealm {
  constructor(users: UsersService) {
    super(users.accounts);
  }
}

@Controller()
class SampleController {
  constructor(private readonly subject: Subject) {}
  @Get('open') open() {
    return 'open';
  }
  @Get('admin') @RequiresRoles('admin') admin() {}
  @Get('slow') async slow() {
    await new Promise((resolve) => setTimeout(resolve, 5));
    return { principal: this.subject.getPrincipal() };
  }
}

const controllers = [SampleController];

describeOnPlatforms('ShiroModule', (start) => {
  const imports = [UsersModule];

  it.each([
    ['forRoot', () => ShiroModule.forRoot({ imports, realms: [UserRealm] })],
    [
      'useFactory',
      () =>
        ShiroModule.forRootAsync({
          imports,
          inject: [UsersService],
          useFactory: async (users: UsersService) => users.createShiroOptions(),
        }),
    ],
    ['useClass', () => ShiroModule.forRootAsync({ imports, useClass: UsersService })],
    ['useExisting', () => ShiroModule.forRootAsync({ imports, useExisting: UsersService })],
  ])('builds a realm whose dependency injects the manager, with %s', async (_name, shiro) => {
    const { login } = await start({ shiro: shiro(), controllers });
    expect(await (await login('eve')).status('/admin')).toBe(200);
  });

  it('stops the boot at a request-scoped dependency of a realm, by name', async () => {
    @Module({ providers: [{ provide: 'tenant', scope: Scope.REQUEST, useFactory: () => ({}) }], exports: ['tenant'] })
    class TenantModule {}
    @Injectable()
    class TenantRealm extends TableRealm {
      constructor(@Inject('tenant') tenant: any) {
        super(tenant);
      }
    }
    const [imports, realms] = [[TenantModule], [TenantRealm]];
    await expect(start({ shiro: ShiroModule.forRoot({ imports, realms }) })).rejects.toThrow(
      /TenantRealm is request-scoped/,
    );
    await expect(
      start({ shiro: ShiroModule.forRootAsync({ imports, useFactory: () => ({ realms }) }) }),
    ).rejects.toThrow(/TenantRealm is request-scoped/);
  });

  it('keeps parallel callers apart behind one injected Subject', async () => {
    const { login, visitor } = await start({ controllers });
    const callers = [await login('alice'), visitor(), await login('bob')];
    const replies = await Promise.all(Array.from({ length: 30 }, (_, index) => callers[index % 3].get('/slow')));
    expect(replies.map(({ body }) => body.principal)).toEqual(Array(10).fill(['alice', undefined, 'bob']).flat());
  });

  it('has the subject ready in middleware', async () => {
    const configure = (app: any) =>
      app.use('/mw', (_request: any, response: any) => response.end(String(app.get(Subject).getPrincipal())));
    const { login } = await start({ configure });
    expect((await (await login('bob')).get('/mw')).text).toBe('bob');
  });

  it('gives a quick 401 to a malformed login, and 429 with Retry-After to too many', async () => {
    const { visitor, realm } = await start({ options: { throttle: { maxAttempts: 1 } } });
    for (const body of [
      undefined,
      {},
      { username: { $gt: '' }, password: PASSWORD },
      { username: 'bob', password: 1 },
    ]) {
      expect((await visitor().post('/auth/login', body)).body).toMatchObject({
        statusCode: 401,
        code: 'INVALID_CREDENTIALS',
      });
    }
    expect(realm.calls.authentication).toBe(0);
    await visitor().post('/auth/login', { username: 'bob', password: 'wrong' });
    const { body, headers } = await visitor().post(
      '/auth/login',
      { username: 'bob', password: PASSWORD },
      { 'x-forwarded-for': '203.0.113.9' },
    );
    expect(body).toMatchObject({ statusCode: 429, code: 'TOO_MANY_ATTEMPTS' });
    expect(Number(headers['retry-after'])).toBeGreaterThan(800);
  });

  it('answers 503 during a store outage, keeps the cookie, and serves public routes', async () => {
    const store = new MemoryStore();
    const { login, logger } = await start({ controllers, options: { store } });
    const admin = await login('admin');
    const read = vi.spyOn(store, 'read').mockRejectedValue(new Error('store is down'));
    expect((await admin.get('/admin')).body).toEqual({
      statusCode: 503,
      error: 'Service Unavailable',
      message: expect.not.stringContaining('down'),
      code: 'SECURITY_UNAVAILABLE',
    });
    expect([
      await admin.status('/auth/who'),
      await admin.status('/auth/logout', 'POST'),
      await admin.status('/open'),
    ]).toEqual([503, 503, 200]);
    read.mockRestore();
    expect(await admin.status('/admin')).toBe(200);
    expect(logger.text('error')).toMatch(/store is down/);
  });

  it('still knows the user while only their grants are unavailable', async () => {
    const { login, realm } = await start({ controllers, options: { cache: false } });
    const admin = await login('admin');
    realm.down = true;
    expect([
      await admin.status('/admin'),
      await admin.status('/auth/me'),
      await admin.status('/auth/logout', 'POST'),
    ]).toEqual([503, 200, 200]);
  });

  it("wraps errors in the application's envelope, from decorators and rules alike", async () => {
    const format = (body: any) => ({ ok: false, why: body.code });
    const { visitor } = await start({
      controllers,
      options: { errors: { format }, filterChain: { '/open': 'authc', '/**': 'anon' } },
    });
    for (const path of ['/admin', '/open']) {
      expect(await visitor().get(path)).toMatchObject({ status: 401, body: { ok: false, why: 'UNAUTHENTICATED' } });
    }
  });

  it("gives an application's catch-all filter the status", async () => {
    @Catch()
    class CatchAll {
      constructor(private readonly host: HttpAdapterHost) {}
      catch(error: unknown, context: any) {
        this.host.httpAdapter.reply(
          context.getArgByIndex(1),
          { mine: true },
          error instanceof HttpException ? error.getStatus() : 500,
        );
      }
    }
    const { visitor } = await start({
      controllers,
      configure: (app) => app.useGlobalFilters(new CatchAll(app.get(HttpAdapterHost))),
    });
    expect(await visitor().get('/admin')).toMatchObject({ status: 401, body: { mine: true } });
  });
});

describe('ShiroModule', () => {
  const realms = [new TableRealm()];

  it.each([
    [{ realms: [] }, /at least one realm/],
    [{ realms, loginURL: '/login' }, /Unknown option "loginURL"/],
    [{ realms, loginUrl: 'login' }, /loginUrl must be a path/],
    [{ realms, session: { cookie: { httpOnly: false } } }, /Unknown option "session.cookie.httpOnly"/],
    [{ realms, session: { cookie: { name: 'a b' } } }, /session.cookie does not make a cookie/],
    [{ realms, session: { cookie: { sameSite: 'none', secure: false } } }, /needs secure: true/],
    [{ realms, csrf: { trustedOrigins: ['https://a.example/'] } }, /csrf.trustedOrigins must be an array of origins/],
    [{ realms, throttle: false, formLogin: { captcha: { verifier: {}, afterFailures: 1 } } }, /needs the throttle/],
  ])('refuses option mistake %#', (options: any, message) => {
    expect(() => ShiroModule.forRoot(options)).toThrow(message);
  });

  it('refuses forRootAsync without a source, and a second import', async () => {
    expect(() => ShiroModule.forRootAsync({})).toThrow(/exactly one of/);
    await expect(startApp('express', { imports: [ShiroModule.forRoot({ realms })] })).rejects.toThrow(/imported twice/);
  });

  it('works in a testing module, with a realm overridden', async () => {
    const module = await Test.createTestingModule({
      imports: [ShiroModule.forRoot({ imports: [UsersModule], realms: [UserRealm] })],
      controllers: [AuthController],
    })
      .overrideProvider(UserRealm)
      .useValue(new TableRealm())
      .compile();
    const app = await module.createNestApplication({ logger: false }).init();
    onTestFinished(() => app.close());
    const agent = supertest.agent(app.getHttpServer());
    await agent.post('/auth/login').send({ username: 'bob', password: PASSWORD }).expect(200);
    expect((await agent.get('/auth/me')).body).toEqual({ principal: 'bob' });
  });

  it('works without HTTP, warns of the memory store in production, and closes the store', async () => {
    vi.stubEnv('NODE_ENV', 'production');
    onTestFinished(() => void vi.unstubAllEnvs());
    const [store, logger] = [new MemoryStore(), recordingLogger()];
    const close = vi.spyOn(store, 'close');
    @Module({ imports: [ShiroModule.forRoot({ realms, store, logger })] })
    class WorkerModule {}
    const context = await NestFactory.createApplicationContext(WorkerModule, { logger: false, abortOnError: false });
    const injected = context.get(Subject);
    expect(() => injected.hasRole('admin')).toThrow(/subject\.execute\(/);
    expect((await context.get(SecurityManager).subjectFor('admin')).execute(() => injected.hasRole('admin'))).toBe(
      true,
    );
    await context.close();
    expect(close).toHaveBeenCalled();
    expect(logger.text('warn')).toMatch(/memory store/);
  });

  it('keeps the subject through a file upload', async () => {
    @Controller()
    class UploadController {
      @Post('upload')
      @RequiresRoles('staff')
      @UseInterceptors(FileInterceptor('file'))
      upload(@UploadedFile() file: any) {
        return { size: file.size };
      }
    }
    const { app, login } = await startApp('express', { controllers: [UploadController] });
    const cookie = `shiro.sid=${(await login('alice')).cookies.get('shiro.sid')}`;
    const reply = await supertest(app.getHttpServer())
      .post('/upload')
      .set('cookie', cookie)
      .attach('file', Buffer.alloc(500_000), 'a.bin');
    expect(reply.body).toEqual({ size: 500_000 });
  });
});
