import { Catch, Controller, Get, Injectable, Module, Scope, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientProxyFactory, EventPattern, MessagePattern, Payload, Server, Transport } from '@nestjs/microservices';
import {
  CurrentPrincipal,
  Public,
  RequiresPermissions,
  RequiresRoles,
  SecurityManager,
  ShiroModule,
  type ShiroModuleOptions,
  Subject,
} from 'nestjs-shiro';
import { defer, lastValueFrom, map, take, timer, toArray } from 'rxjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { startApp } from '../support/app';
import { recordingLogger } from '../support/logger';
import { bearer, freePort, Inbox, KeyRealm } from './support';

const pipe = { transform: vi.fn((value) => value) };

@Injectable()
class OwnGuard {
  constructor(private readonly subject: Subject) {}

  canActivate() {
    return this.subject.hasRole('staff');
  }
}

@Controller()
class Orders {
  constructor(
    private readonly subject: Subject,
    private readonly events: Inbox,
  ) {}

  @MessagePattern('who')
  async who() {
    await new Promise((resolve) => setTimeout(resolve, 2));
    return this.subject.getPrincipal() ?? 'guest';
  }

  @Public()
  @MessagePattern('ping')
  ping() {
    return 'pong';
  }

  @RequiresRoles('admin')
  @MessagePattern('admin')
  admin(@Payload(pipe) data: any) {
    return data.key;
  }

  @RequiresPermissions('order:update:{id}')
  @MessagePattern('update')
  update(@Payload('id') id: number) {
    return id;
  }

  @UseGuards(OwnGuard)
  @MessagePattern('stream')
  stream() {
    return defer(() => timer(0, 1)).pipe(
      take(2),
      map(() => this.subject.getPrincipal()),
    );
  }

  @RequiresRoles('admin')
  @EventPattern('changed')
  changed() {
    this.events.put(`admin handler: ${this.subject.getPrincipal()}`);
  }
}

@Controller({ scope: Scope.REQUEST })
class Scoped {
  constructor(private readonly events: Inbox) {}

  @EventPattern('changed')
  changed(@CurrentPrincipal() principal: unknown) {
    this.events.put(`scoped handler: ${principal}`);
  }
}

const metadata = { controllers: [Scoped, Orders], providers: [Inbox] };
const tcp = async () => ({ transport: Transport.TCP as const, options: { host: '127.0.0.1', port: await freePort() } });

function clientOf(config: Awaited<ReturnType<typeof tcp>>) {
  const client = ClientProxyFactory.create(config);
  onTestFinished(() => client.close());
  const ask = (pattern: string, data: unknown = {}) =>
    lastValueFrom(client.send(pattern, data)).catch((error: unknown) => ({ error }));
  return { client, ask };
}

const denied = (code: string, more = {}) => ({ error: expect.objectContaining({ code, ...more }) });

describe.each(['standalone', 'hybrid', 'hybrid with inheritAppConfig'])('a %s microservice', (mode) => {
  async function start(given: Partial<ShiroModuleOptions> = {}, asAdmin = false) {
    const realm = new KeyRealm();
    const logger = recordingLogger();
    const options = { realms: [realm], logger, transports: { rpc: (data: any) => bearer(data.key) }, ...given };
    const config = await tcp();
    const listen = async (app: any, work: () => unknown) =>
      asAdmin ? (await app.get(SecurityManager).subjectFor('admin')).execute(work) : work();
    let app: any;
    if (mode === 'standalone') {
      @Module({ ...metadata, imports: [ShiroModule.forRootAsync({ useFactory: async () => options })] })
      class AppModule {}
      app = await NestFactory.createMicroservice(AppModule, { ...config, logger: false, abortOnError: false });
      onTestFinished(() => app.close());
      await listen(app, () => app.listen());
    } else {
      const configure = (hybrid: any) => {
        hybrid.connectMicroservice(config, { inheritAppConfig: mode !== 'hybrid' });
        return listen(hybrid, () => hybrid.startAllMicroservices());
      };
      ({ app } = await startApp('express', { ...metadata, options, configure }));
    }
    return { ...clientOf(config), app, realm, logger };
  }

  it('logs in for one message, with no session', async () => {
    const { ask, app } = await start();
    expect(await ask('who', { key: 'key-alice' })).toBe('alice');
    expect(await ask('who')).toBe('guest');
    const keys = ['key-admin', undefined, 'key-bob', undefined];
    expect(await Promise.all(keys.map((key) => ask('who', { key })))).toEqual(['admin', 'guest', 'bob', 'guest']);
    expect(await app.get(SecurityManager).sessions.list('alice')).toEqual([]);
  });

  it('takes no subject from the code that started the server', async () => {
    const { ask } = await start({ transports: undefined }, true);
    expect(await ask('who')).toBe('guest');
    expect(await ask('admin')).toEqual(denied('UNAUTHENTICATED'));
  });

  it('denies before pipes', async () => {
    const { ask } = await start();
    pipe.transform.mockClear();
    expect(await ask('admin', { key: 'key-alice' })).toEqual({
      error: {
        status: 'error',
        statusCode: 403,
        error: 'Forbidden',
        code: 'UNAUTHORIZED',
        message: 'You are not allowed to do this.',
      },
    });
    expect(await ask('admin')).toEqual(denied('UNAUTHENTICATED'));
    expect(await ask('admin', { key: 'wrong' })).toEqual(denied('INVALID_CREDENTIALS'));
    expect(await ask('admin', { key: { $ne: '' } })).toEqual(denied('INVALID_CREDENTIALS'));
    expect(pipe.transform).not.toHaveBeenCalled();
    expect(await ask('admin', { key: 'key-admin' })).toBe('key-admin');
  });

  it('fills a placeholder from the payload', async () => {
    const { ask } = await start();
    expect(await ask('update', { key: 'key-alice', id: 7 })).toBe(7);
    expect(await ask('update', { key: 'key-alice', id: 8 })).toEqual(denied('UNAUTHORIZED'));
  });

  it("gives the subject to an Observable and to the application's guard", async () => {
    const { client } = await start();
    const names = client.send('stream', { key: 'key-alice' }).pipe(toArray());
    expect(await lastValueFrom(names)).toEqual(['alice', 'alice']);
  });

  it('holds requireAuthentication', async () => {
    const { ask } = await start({ requireAuthentication: true });
    expect(await ask('who')).toEqual(denied('UNAUTHENTICATED'));
    expect(await ask('who', { key: 'key-bob' })).toBe('bob');
    expect(await ask('ping')).toBe('pong');
  });

  it('checks each handler of an event, after one login', async () => {
    const { client, app, realm } = await start();
    const events = app.get(Inbox);
    client.emit('changed', { key: 'key-bob' });
    expect(await events.take()).toBe('scoped handler: bob');
    client.emit('changed', { key: 'key-admin' });
    expect([await events.take(), await events.take()].sort()).toEqual([
      'admin handler: admin',
      'scoped handler: admin',
    ]);
    expect(realm.calls.authentication).toBe(2);
  });

  it('answers an outage with a 503 that tells no cause', async () => {
    const { ask, realm } = await start();
    realm.down = true;
    const answer = await ask('who', { key: 'key-alice' });
    expect(answer).toEqual(denied('SECURITY_UNAVAILABLE', { statusCode: 503 }));
    expect(JSON.stringify(answer)).not.toContain('refused');
    expect(await ask('ping', { key: 'key-alice' })).toBe('pong');
  });

  it.each([
    [(data: any) => data.no.key, 'transports.rpc failed: TypeError'],
    [() => 'text', 'transports.rpc must give a token'],
  ])('answers a faulty hook with a 500, and logs the cause', async (rpc, cause) => {
    const { ask, logger } = await start({ transports: { rpc } });
    expect(await ask('who')).toEqual(denied('SECURITY_MISCONFIGURED', { message: 'Internal server error' }));
    expect(logger.text('error')).toContain(cause);
  });
});

it("leaves the routes of a mixed controller to the application's global filter", async () => {
  @Controller()
  @RequiresRoles('admin')
  class Mixed {
    @Get('mixed')
    route() {}

    @MessagePattern('mixed')
    message() {}
  }
  @Catch()
  class CatchAll {
    catch(_: unknown, host: any) {
      host.switchToHttp().getResponse().status(418).end();
    }
  }
  const config = await tcp();
  const { visitor } = await startApp('express', {
    controllers: [Mixed],
    configure(app) {
      app.useGlobalFilters(new CatchAll()).connectMicroservice(config);
      return app.startAllMicroservices();
    },
  });
  expect(await visitor().status('/mixed')).toBe(418);
  expect(await clientOf(config).ask('mixed')).toEqual(denied('UNAUTHENTICATED'));
});

it('lets an application without ShiroModule use a controller that one with it has used', async () => {
  @Controller()
  class Shared {
    @MessagePattern('ping')
    ping() {
      return 'pong';
    }
  }
  await startApp('express', { controllers: [Shared], options: { requireAuthentication: true } });
  @Module({ controllers: [Shared] })
  class Plain {}
  const config = await tcp();
  const app = await NestFactory.createMicroservice(Plain, { ...config, logger: false, abortOnError: false });
  onTestFinished(() => app.close());
  await app.listen();
  expect(await clientOf(config).ask('ping')).toBe('pong');
});

it("gives a status code to a message whose context is gRPC's metadata", async () => {
  class Direct extends Server {
    listen(done: () => void) {
      done();
    }
    close() {}
    on() {}
    unwrap(): any {}
  }
  const strategy = new Direct();
  await startApp('express', {
    ...metadata,
    options: { realms: [new KeyRealm()], transports: { rpc: (data: any) => bearer(data.key) } },
    configure: (app) => app.connectMicroservice({ strategy }),
  });
  const call = async (data: object) =>
    lastValueFrom((await strategy.getHandlerByPattern('admin')!(data, { toHttp2Headers() {} })) as any);
  await expect(call({})).rejects.toEqual({ code: 16, message: 'Authentication is required.' });
  await expect(call({ key: 'key-bob' })).rejects.toMatchObject({ code: 7 });
});

it.each([
  [{ rpc: 'token' }, 'transports.rpc must be a function'],
  [{ grpc: () => {} }, 'Unknown option "transports.grpc"'],
])('refuses the option transports: %j', (transports: any, message) => {
  expect(() => ShiroModule.forRoot({ realms: [new KeyRealm()], transports })).toThrow(message);
});
