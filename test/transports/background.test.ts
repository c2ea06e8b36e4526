import { Controller } from '@nestjs/common';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { AsyncResource } from 'node:async_hooks';
import { once } from 'node:events';
import { SecurityUtils } from 'nestjs-shiro';
import { firstValueFrom, map, Subject as Stream, take } from 'rxjs';
import { io } from 'socket.io-client';
import { expect, it, onTestFinished, vi } from 'vitest';
import { startApp } from '../support/app';
import { MINUTE, movableClock } from '../support/clock';
import { bearer, cookieOf, freePort, KeyRealm } from './support';

function who() {
  try {
    return SecurityUtils.getSubject().getPrincipal() ?? 'guest';
  } catch {
    return 'nobody';
  }
}

async function startGateway() {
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
    @SubscribeMessage('watch') watch() {
      left.stream = AsyncResource.bind(who);
      return changes.pipe(take(1), map(who));
    }
  }
  const app = await startApp('express', { providers: [Gateway] });
  const connect = async (name: string) => {
    const extraHeaders = cookieOf(await app.login(name));
    const socket = io(`http://127.0.0.1:${app.port}`, { transports: ['websocket'], extraHeaders, forceNew: true });
    onTestFinished(() => void socket.close());
    await once(socket as any, 'connect');
    return socket;
  };
  return { ...app, changes, left, connect };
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
