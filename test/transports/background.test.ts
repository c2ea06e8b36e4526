import { Controller, UseInterceptors } from '@nestjs/common';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { AsyncResource } from 'node:async_hooks';
import { once } from 'node:events';
import { SecurityUtils } from 'nestjs-shiro';
import { firstValueFrom, map, mergeMap, Subject as Stream, take, toArray } from 'rxjs';
import { io } from 'socket.io-client';
import { expect, it, onTestFinished, vi } from 'vitest';
import { startApp } from '../support/app';
import { checkpoint, MINUTE, movableClock } from '../support/clock';
import { bearer, cookieOf, freePort, KeyRealm } from './support';

function who() {
  try {
    return SecurityUtils.getSubject().getPrincipal() ?? 'guest';
  } catch {
    return 'nobody';
  }
}

async function startGateway(options = {}) {
  const held = checkpoint();
  const changes = new Stream<void>();
  // Each stands for a timer that its hook or handler left running.
  const left: Record<string, () => unknown> = {};
  @WebSocketGateway()
  class Gateway {
    handleConnection() {
      left.connection = AsyncResource.bind(who);
    }
    handleDisconnect() {
      left.disconnect = AsyncResource.bind(who);
    }
    @SubscribeMessage('job') job() {
      left.message = AsyncResource.bind(who);
      return 'started';
    }
    @SubscribeMessage('late') async late() {
      left.late = AsyncResource.bind(who);
      await held.pass();
      return changes;
    }
    @SubscribeMessage('slow') @UseInterceptors({ intercept: (_: unknown, next: any) => next.handle() }) async slow() {
      left.slow = AsyncResource.bind(who);
      await held.pass();
    }
    @SubscribeMessage('watch') watch() {
      left.stream = AsyncResource.bind(who);
      return changes.pipe(take(1), map(who));
    }
  }
  const app = await startApp('express', { providers: [Gateway], options });
  const connect = async (name: string) => {
    const extraHeaders = cookieOf(await app.login(name));
    const socket = io(`http://127.0.0.1:${app.port}`, { transports: ['websocket'], extraHeaders, forceNew: true });
    onTestFinished(() => void socket.close());
    await once(socket as any, 'connect');
    return socket;
  };
  return { ...app, changes, left, connect, held };
}

it("a gateway's stream runs as its subscriber while it is open, and what a message leaves does not last", async () => {
  const clock = movableClock();
  const { connect, changes, left, manager } = await startGateway();
  const bob = await connect('bob');
  await bob.emitWithAck('job');
  const watched = bob.emitWithAck('watch');
  await vi.waitFor(() => expect(changes.observed).toBe(true));
  expect(left.message()).toBe('bob');

  clock.advance(6 * MINUTE);
  (await manager.subjectFor('admin')).execute(() => changes.next());
  expect([await watched, left.message(), left.stream(), left.connection()]).toEqual(['bob', 'nobody', 'bob', 'bob']);

  bob.close();
  await vi.waitFor(() => expect(left.disconnect?.()).toBe('bob'));
  clock.advance(6 * MINUTE);
  expect([left.stream(), left.connection(), left.disconnect()]).toEqual(['nobody', 'nobody', 'nobody']);
});

it('what handleConnection leaves running is a guest once the login is revoked', async () => {
  const { connect, left, manager } = await startGateway();
  await (await connect('bob')).emitWithAck('job');
  await manager.sessions.revokeAll('bob');
  expect([left.connection(), left.message()]).toEqual(['guest', 'guest']);
});

it("what a microservice's handler leaves running does not last", async () => {
  const clock = movableClock();
  let left!: () => unknown;
  @Controller()
  class Jobs {
    @MessagePattern('job') job() {
      left = AsyncResource.bind(who);
      return 'started';
    }
  }
  const tcp = { transport: Transport.TCP, options: { host: '127.0.0.1', port: await freePort() } } as const;
  await startApp('express', {
    controllers: [Jobs],
    options: { realms: [new KeyRealm()], transports: { rpc: (data: any) => bearer(data.key) } },
    configure: (app) => (app.connectMicroservice(tcp), app.startAllMicroservices()),
  });
  const client = ClientProxyFactory.create(tcp);
  onTestFinished(() => client.close());
  await firstValueFrom(client.send('job', { key: 'key-admin' }));
  expect(left()).toBe('admin');
  clock.advance(6 * MINUTE);
  expect(left()).toBe('nobody');
});

it.each(['late', 'slow'])(
  'the handler %s keeps its caller when the client hangs up, and no longer than it runs',
  async (name) => {
    const { connect, left, held } = await startGateway({ backgroundTimeout: 0 });
    const bob = await connect('bob');
    bob.emit(name);
    await held.reached;
    bob.close();
    await vi.waitFor(() => expect(left.disconnect?.()).toBe('nobody'));
    expect(left[name]()).toBe('bob');
    held.release();
    await vi.waitFor(() => expect(left[name]()).toBe('nobody'));
  },
);

it("a ClientProxy's reply in an event bus's subscription runs as the caller whose event asked", async () => {
  @Controller()
  class Echo {
    @MessagePattern('echo') echo() {
      return 'echo';
    }
  }
  const tcp = { transport: Transport.TCP, options: { host: '127.0.0.1', port: await freePort() } } as const;
  const client = ClientProxyFactory.create(tcp);
  const { manager } = await startApp('express', {
    controllers: [Echo],
    providers: [{ provide: 'client', useValue: client }],
    configure: (app) => (app.connectMicroservice(tcp), app.startAllMicroservices()),
  });
  onTestFinished(() => client.close());
  const events = new Stream<void>();
  const seen = firstValueFrom(
    events.pipe(
      mergeMap(() => client.send('echo', {})),
      map(who),
      take(3),
      toArray(),
    ),
  );
  for (const name of ['admin', 'bob']) (await manager.subjectFor(name)).execute(() => events.next());
  events.next();
  expect((await seen).sort()).toEqual(['admin', 'bob', 'nobody']);
});
