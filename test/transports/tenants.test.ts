import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get } from '@nestjs/common';
import { GraphQLModule, Query, Resolver, Subscription } from '@nestjs/graphql';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { createClient } from 'graphql-ws';
import { EventEmitter, on, once } from 'node:events';
import { RequiresPermissions, Subject, type TenantRequest } from 'nestjs-shiro';
import { lastValueFrom } from 'rxjs';
import { io } from 'socket.io-client';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { WebSocket } from 'ws';
import { tokenOf } from '../support/accounts';
import { type AppSetup, describeOnPlatforms } from '../support/app';
import { at, describeCaller, MemberRealm, MODES, TenantController } from '../tenants/support';
import { cookieOf, freePort, Inbox } from './support';

@WebSocketGateway()
class Gateway {
  constructor(private readonly subject: Subject) {}

  @SubscribeMessage('who')
  who() {
    return { event: 'reply', data: describeCaller(this.subject) };
  }
}

@Resolver()
class Orders {
  readonly bus = new EventEmitter();

  constructor(private readonly subject: Subject) {}

  @Query()
  who() {
    return describeCaller(this.subject);
  }

  @RequiresPermissions('order:read')
  @Subscription('changed', { resolve: ([id]) => id })
  changed() {
    return on(this.bus, 'order');
  }
}

@Controller()
class Work {
  left: (() => string)[] = [];

  constructor(private readonly subject: Subject) {}

  @MessagePattern('who')
  who() {
    return describeCaller(this.subject);
  }

  @MessagePattern('ping')
  ping() {
    return 'pong';
  }

  @Get('leave')
  leave() {
    this.left.push(this.subject.bind(() => describeCaller(this.subject)));
  }
}

describeOnPlatforms('tenants', (startApp) =>
  describe.each(MODES)('with %s accounts', (accounts) => {
    /** ann is logged in to both tenants, in one browser. */
    async function start({ options, ...setup }: AppSetup = {}) {
      const [realm, renamed] = [new MemberRealm(), new Map<unknown, unknown>()];
      const resolve = ({ headers, auth, query, data }: TenantRequest) => {
        const name = headers['x-tenant'] ?? auth.tenant ?? query.get('tenant') ?? (data as any)?.tenant;
        return renamed.has(name) ? renamed.get(name) : name;
      };
      const started = await startApp({
        ...setup,
        options: { realms: [realm], tenants: { accounts, resolve }, ...options },
        controllers: [TenantController, Work],
      });
      const browser = started.visitor();
      for (const tenant of ['acme', 'globex']) await browser.post('/in', { username: 'ann' }, at(tenant));
      const removeAnn = async () => {
        delete realm.members.acme.ann;
        await started.manager.clearCachedAuthorization('ann', { tenant: 'acme' });
      };
      return { ...started, browser, renamed, removeAnn, headers: cookieOf(browser) };
    }

    it.each(['socket.io', 'ws'])('each %s socket is in its own, at every message', async (kind) => {
      const configure = (app: any) => kind === 'ws' && app.useWebSocketAdapter(new WsAdapter(app));
      const { port, headers, removeAnn, manager, renamed } = await start({ providers: [Gateway], configure });
      const open = async (tenant?: string) => {
        const inbox = new Inbox();
        const put = (data: any) => inbox.put(data.message ?? data);
        if (kind === 'socket.io') {
          const socket = io(`http://127.0.0.1:${port}`, { auth: { tenant }, extraHeaders: headers, forceNew: true });
          onTestFinished(() => void socket.close());
          socket.onAny((_event, data) => put(data));
          return () => (socket.emit('who'), inbox.take());
        }
        const socket = new WebSocket(`ws://127.0.0.1:${port}/?tenant=${tenant ?? ''}`, { headers });
        onTestFinished(() => socket.terminate());
        await once(
          socket.on('message', (text) => put(JSON.parse(String(text)).data)),
          'open',
        );
        return () => (socket.send('{"event":"who"}'), inbox.take());
      };
      const [acme, globex, nowhere] = [await open('acme'), await open('globex'), await open()];
      expect([await acme(), await globex(), await nowhere()]).toEqual([
        'ann@acme!',
        'ann@globex',
        'The request names no tenant.',
      ]);
      await removeAnn();
      expect(await acme()).toBe('ann@acme?');
      await manager.sessions.revokeTenant('acme');
      expect([await acme(), await globex()]).toEqual(['guest@acme?', 'ann@globex']);
      renamed.set('acme', 'globex');
      expect(await acme()).toBe('The socket was opened in another tenant.');
    });

    it("a subscription ends with its own tenant's membership", async () => {
      const typeDefs = 'type Query { who: String } type Subscription { changed: Int }';
      const graphql = GraphQLModule.forRoot({
        driver: ApolloDriver,
        typeDefs,
        subscriptions: { 'graphql-ws': true },
      } as any);
      const { app, port, headers, browser, removeAnn } = await start({ imports: [graphql], providers: [Orders] });
      expect((await browser.post('/graphql', { query: '{ who }' }, at('globex'))).body.data.who).toBe('ann@globex');
      class Socket extends WebSocket {
        constructor(url: string, protocol: string) {
          super(url, protocol, { headers });
        }
      }
      const inboxes = ['acme', 'globex'].map((tenant) => {
        const url = `ws://127.0.0.1:${port}/graphql`;
        const client = createClient({ url, webSocketImpl: Socket, connectionParams: { tenant }, retryAttempts: 0 });
        onTestFinished(async () => client.dispose());
        const inbox = new Inbox();
        const next = (result: any) => inbox.put(result.data?.changed ?? 'denied');
        client.subscribe({ query: 'subscription { changed }' }, { next, error: next, complete() {} });
        return inbox;
      });
      const { bus } = app.get(Orders);
      await vi.waitFor(() => expect(bus.listenerCount('order')).toBe(2), 10_000);
      const publish = (id: number) => (bus.emit('order', id), Promise.all(inboxes.map((inbox) => inbox.take())));
      expect(await publish(1)).toEqual([1, 1]);
      await removeAnn();
      expect(await publish(2)).toEqual(['denied', 2]);
    });

    it('each message of a microservice is in its own', async () => {
      const options = { host: '127.0.0.1', port: await freePort() };
      await start({
        options: { transports: { rpc: (data: any) => tokenOf(data.user) } },
        configure: (app) => app.connectMicroservice({ transport: Transport.TCP, options }).listen(),
      });
      const client = ClientProxyFactory.create({ transport: Transport.TCP, options });
      onTestFinished(() => client.close());
      const send = (pattern: string, tenant?: string) =>
        lastValueFrom(client.send(pattern, { user: 'ann', tenant })).catch(({ message }) => message);
      expect(await Promise.all([send('who', 'acme'), send('who', 'globex'), send('who'), send('ping')])).toEqual([
        'ann@acme!',
        'ann@globex',
        'The request names no tenant.',
        'pong',
      ]);
    });

    it('work that a request left running stays in its own, and follows what is cleared or ended there', async () => {
      const { app, browser, manager } = await start();
      for (const tenant of ['acme', 'acme', 'globex']) await browser.get('/leave', at(tenant));
      const [cleared, ended, other] = app.get(Work).left;
      expect([cleared(), other()]).toEqual(['ann@acme!', 'ann@globex']);
      await manager.clearCachedAuthorization(undefined, { tenant: 'acme' });
      expect([cleared(), other()]).toEqual(['ann@acme?', 'ann@globex']);
      await vi.waitFor(() => expect(cleared()).toBe('ann@acme!'));
      await manager.sessions.revokeTenant('acme');
      expect([ended(), other()]).toEqual(['guest@acme?', 'ann@globex']);
    });
  }),
);
