import { ApolloDriver } from '@nestjs/apollo';
import { Scope } from '@nestjs/common';
import {
  Args,
  GraphQLModule,
  GraphQLSchemaHost,
  Mutation,
  Parent,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { parse } from 'graphql';
import { createClient } from 'graphql-ws';
import { AsyncResource } from 'node:async_hooks';
import { EventEmitter, on } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  CurrentPrincipal,
  NoSessionTouch,
  Public,
  RequiresPermissions,
  RequiresRoles,
  SecurityUtils,
  Subject,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { expect, it, onTestFinished, vi } from 'vitest';
import { WebSocket } from 'ws';
import { PASSWORD, TableRealm } from '../support/accounts';
import { type AppSetup, describeOnPlatforms } from '../support/app';
import { MINUTE, movableClock } from '../support/clock';
import type { Visitor } from '../support/http';
import { bearer, cookieOf, FaultyStore, Inbox, KeyRealm } from './support';

const typeDefs = `
  type Order { id: Int, margin: Int, viewer: String }
  type Query { who: String, poll: String, order: Order, report(year: Int): Int, _entities: String }
  type Mutation { login(name: String, password: String): String, update(id: Int): Int, publish(id: Int): Int }
  type Subscription { changed(id: Int): Order, readable: Order, ticks: String }
`;

const pipe = { transform: vi.fn((value) => value) };

@Resolver('Order')
class Orders {
  readonly bus = new EventEmitter();

  constructor(private readonly subject: Subject) {}

  @Query()
  who() {
    return this.subject.getPrincipal();
  }

  @NoSessionTouch()
  @Query()
  poll() {
    return this.subject.getPrincipal();
  }

  @Public()
  @Query()
  order() {
    return { id: 7 };
  }

  @RequiresRoles('admin')
  @Query()
  report(@Args('year', pipe) year: number) {
    return year;
  }

  @Public()
  @Query()
  _entities() {
    return 'entities';
  }

  @RequiresRoles('admin')
  @ResolveField()
  margin() {
    return 30;
  }

  @ResolveField()
  viewer(@Parent() _: unknown, @CurrentPrincipal() principal: unknown) {
    return principal;
  }

  @Public()
  @Mutation()
  async login(@Args('name') name: string, @Args('password') password: string) {
    await this.subject.login(new UsernamePasswordToken(name, password));
    return this.subject.getPrincipal();
  }

  @RequiresPermissions('order:update:{id}')
  @Mutation()
  update(@Args('id') id: number) {
    return id;
  }

  @Mutation()
  publish(@Args('id') id: number) {
    this.bus.emit('order', { id });
    return id;
  }

  @RequiresPermissions('order:update:{id}')
  @Subscription('changed', { resolve: ([order]) => order })
  changed(@Args('id') id: number) {
    return id && on(this.bus, 'order');
  }

  @Subscription('readable', {
    filter: ([{ id }]) => SecurityUtils.getSubject().isPermitted(`order:update:${id}`),
    resolve: ([order]) => order,
  })
  readable() {
    return on(this.bus, 'order');
  }

  @Subscription()
  async *ticks() {
    yield { ticks: this.subject.getPrincipal() };
    yield { ticks: this.subject.getPrincipal() };
  }
}

const codesOf = ({ errors }: any) => errors?.map(({ extensions }: any) => extensions.code);

describeOnPlatforms('GraphQL', (startApp) => {
  async function start(options: AppSetup['options'] = {}, graphql: object = {}) {
    const config = { driver: ApolloDriver, typeDefs, subscriptions: { 'graphql-ws': true }, ...graphql };
    const started = await startApp({ options, imports: [GraphQLModule.forRoot(config)], providers: [Orders] });
    const { bus } = started.app.get(Orders);

    const open = (headers: Record<string, string> = {}, connectionParams?: Record<string, unknown>) => {
      class Socket extends WebSocket {
        constructor(url: string, protocol: string) {
          super(url, protocol, { headers });
        }
      }
      const url = `ws://127.0.0.1:${started.port}/graphql`;
      const client = createClient({ url, webSocketImpl: Socket, connectionParams, retryAttempts: 0 });
      onTestFinished(async () => client.dispose());
      return (query: string) => {
        const inbox = new Inbox();
        client.subscribe({ query }, { next: inbox.put, error: (errors) => inbox.put({ errors }), complete() {} });
        return inbox;
      };
    };
    const openAs = async (name: string, headers = {}) => open({ ...cookieOf(await started.login(name)), ...headers });
    const listeners = (count: number) => expect.poll(() => bus.listenerCount('order'), { timeout: 10_000 }).toBe(count);
    return { ...started, bus, open, openAs, listeners };
  }
  const ask = async (visitor: Visitor, query: string) => (await visitor.post('/graphql', { query })).body;

  it('logs in with a mutation', async () => {
    const alice = (await start()).visitor();
    const wrong = await ask(alice, 'mutation { login(name: "alice", password: "wrong") }');
    expect(codesOf(wrong)).toEqual(['INVALID_CREDENTIALS']);
    await ask(alice, `mutation { login(name: "alice", password: "${PASSWORD}") }`);
    expect(await ask(alice, '{ who }')).toEqual({ data: { who: 'alice' } });
  });

  it('denies before pipes, with our code and status', async () => {
    const { visitor, login } = await start();
    pipe.transform.mockClear();
    expect((await ask(await login('alice'), '{ report(year: 1) }')).errors).toMatchObject([
      {
        message: 'You are not allowed to do this.',
        path: ['report'],
        extensions: { code: 'UNAUTHORIZED', status: 403 },
      },
    ]);
    expect(codesOf(await ask(visitor(), '{ report(year: 1) }'))).toEqual(['UNAUTHENTICATED']);
    expect(pipe.transform).not.toHaveBeenCalled();
    expect((await ask(await login('admin'), '{ report(year: 1) }')).data).toEqual({ report: 1 });
  });

  it('fills a placeholder from an argument', async () => {
    const answer = await ask(await (await start()).login('alice'), 'mutation { a: update(id: 7) b: update(id: 8) }');
    expect([answer.data, codesOf(answer)]).toEqual([{ a: 7, b: null }, ['UNAUTHORIZED']]);
  });

  it.each([[[]], [['guards', 'filters', 'interceptors']]])(
    'holds requireAuthentication on root fields, and decorators on all, with the enhancers %j',
    async (fieldResolverEnhancers) => {
      const { visitor, login } = await start({ requireAuthentication: true }, { fieldResolverEnhancers });
      const query = '{ who order { id viewer margin } }';
      const guest = await ask(visitor(), query);
      expect(guest.data).toEqual({ who: null, order: { id: 7, viewer: null, margin: null } });
      expect(guest.errors.map(({ path }: any) => path.join('.')).sort()).toEqual(['order.margin', 'who']);
      expect(codesOf(await ask(await login('alice'), query))).toEqual(['UNAUTHORIZED']);
      expect(await ask(await login('admin'), query)).toEqual({
        data: { who: 'admin', order: { id: 7, viewer: 'admin', margin: 30 } },
      });
      expect(codesOf(await ask(visitor(), '{ _entities }'))).toEqual(['UNAUTHENTICATED']);
    },
  );

  it('tells no cause of an outage, in a root field or a nested one', async () => {
    const store = new FaultyStore();
    const alice = await (await start({ store })).login('alice');
    store.down = true;
    const answer = await ask(alice, '{ who order { id viewer margin } }');
    expect(answer.data.order.id).toBe(7);
    expect(codesOf(answer)).toEqual(Array(3).fill('SECURITY_UNAVAILABLE'));
    expect(JSON.stringify(answer)).not.toContain('store.internal');
  });

  it('extends the session, unless told not to', async () => {
    const clock = movableClock();
    const { login, manager } = await start({ session: { timeout: 10 * MINUTE } });
    const alice = await login('alice');
    const lastAccess = async () => (await manager.sessions.list('alice'))[0].lastAccessAt;
    const before = await lastAccess();
    clock.advance(6 * MINUTE);
    await ask(alice, '{ who }');
    await expect.poll(lastAccess, { timeout: 10_000 }).not.toEqual(before);
    clock.advance(6 * MINUTE);
    expect((await ask(alice, '{ poll }')).data.poll).toBe('alice');
    clock.advance(6 * MINUTE);
    expect((await ask(alice, '{ poll }')).data.poll).toBe(null);
  });

  const shared = {};
  it.each([
    ['no context', {}],
    ['one context object for all', { context: shared }],
    ['a context for graphql-ws alone', { subscriptions: { 'graphql-ws': { context: () => shared } } }],
  ])("runs an operation over graphql-ws as the handshake's user, with %s", async (_, graphql) => {
    const { open, openAs, visitor } = await start({}, graphql);
    const foreign = await openAs('admin', { origin: 'https://other.example' });
    const sockets = [await openAs('alice'), open(), await openAs('bob'), foreign];
    const answers = await Promise.all(sockets.map((send) => send('{ who }').take()));
    expect(answers.map(({ data }) => data.who)).toEqual(['alice', null, 'bob', null]);
    expect((await ask(visitor(), '{ who }')).data.who).toBe(null);
  });

  it('resolves an event as the subscriber, not as the publisher', async () => {
    const { openAs, login, listeners } = await start();
    const events = (await openAs('alice'))('subscription { changed(id: 7) { viewer margin } }');
    await listeners(1);
    await ask(await login('admin'), 'mutation { publish(id: 7) }');
    const event = await events.take();
    expect([event.data, codesOf(event)]).toEqual([{ changed: { viewer: 'alice', margin: null } }, ['UNAUTHORIZED']]);
  });

  it('denies a subscription', async () => {
    const { open, openAs } = await start({ requireAuthentication: true });
    expect(codesOf(await open()('subscription { ticks }').take())).toEqual(['UNAUTHENTICATED']);
    expect(codesOf(await (await openAs('alice'))('subscription { changed(id: 8) { id } }').take())).toEqual([
      'UNAUTHORIZED',
    ]);
  });

  it('ends a subscription at the event after it lost its permission', async () => {
    const { openAs, listeners, bus, realm, manager } = await start();
    const events = (await openAs('alice'))('subscription { changed(id: 7) { id } }');
    await listeners(1);
    realm.accounts.alice.permissions = ['order:update:8'];
    await manager.clearCachedAuthorization('alice');
    bus.emit('order', { id: 7 });
    expect(codesOf(await events.take())).toEqual(['UNAUTHORIZED']);
    await listeners(0);
  });

  it('ends a subscription at the event after its session was revoked', async () => {
    const { openAs, listeners, bus, manager } = await start();
    const events = (await openAs('alice'))('subscription { changed(id: 7) { id } }');
    await listeners(1);
    await manager.sessions.revokeAll('alice');
    bus.emit('order', { id: 7 });
    expect(await events.take()).toMatchObject({ errors: [{ extensions: { status: 401, reason: 'revoked' } }] });
  });

  it('gives a filter the subject as it is at the event', async () => {
    const { openAs, listeners, bus, realm, manager } = await start();
    const events = (await openAs('alice'))('subscription { readable { id } }');
    await listeners(1);
    realm.accounts.alice.permissions = ['order:update:8'];
    await manager.clearCachedAuthorization('alice');
    for (const id of [7, 8]) bus.emit('order', { id });
    expect(await events.take()).toEqual({ data: { readable: { id: 8 } } });
  });

  it('takes a token from connectionParams, and keeps the subject in a generator', async () => {
    const { open } = await start({
      realms: [new TableRealm(), new KeyRealm()],
      transports: { ws: ({ auth }) => bearer(auth.key) },
    });
    const ticks = open({}, { key: 'key-bob' })('subscription { ticks }');
    expect([await ticks.take(), await ticks.take()]).toEqual(Array(2).fill({ data: { ticks: 'bob' } }));
  });

  it('keeps the caller while an operation is open, and ends what it left running', async () => {
    const kept: (() => unknown)[] = [];
    const who = () => SecurityUtils.getSubject().getPrincipal();
    const later = (value: unknown) => nextTurn().then(() => nextTurn(value));
    const resolvers = {
      Query: { slow: () => kept.push(AsyncResource.bind(who)) && { order: later({}) } },
      Slow: { all: () => [later(0).then(who)] },
    };
    const { openAs } = await start(
      { backgroundTimeout: 0 },
      { resolvers, typeDefs: `${typeDefs} type Slow { order: Order, all: [String] } extend type Query { slow: Slow }` },
    );
    const send = await openAs('alice');
    expect((await send('{ slow { all } }').take()).data).toEqual({ slow: { all: ['alice'] } });
    await vi.waitFor(() => expect(kept[0]).toThrow(/backgroundTimeout/));
    // Here the executor waits for a value that no resolver gave.
    expect((await send('{ slow { order { viewer } } }').take()).data.slow.order.viewer).toBe('alice');
  });

  it('denies an operation that bypasses the context option', async () => {
    const onSubscribe = (_: unknown, __: unknown, { query }: any) => ({
      schema: started.app.get(GraphQLSchemaHost).schema,
      document: parse(query),
      contextValue: {},
    });
    const started = await start({}, { subscriptions: { 'graphql-ws': { onSubscribe } } });
    const admin = await started.openAs('admin');
    expect(codesOf(await admin('{ report(year: 1) }').take())).toEqual(['SECURITY_MISCONFIGURED']);
    expect(started.logger.text('error')).toContain('Orders.report has no subject');
  });

  it("gives its own caller back to a request that a middleware carried into another's context", async () => {
    let shared: any;
    const { login, visitor } = await startApp({
      imports: [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs })],
      providers: [Orders],
      configure: (app) =>
        app.use((request: any, _: unknown, next: () => void) =>
          request.url === '/graphql' ? (shared ??= new AsyncResource('pool')).runInAsyncScope(next) : next(),
        ),
    });
    expect((await ask(await login('admin'), '{ who }')).data.who).toBe('admin');
    expect((await ask(await login('bob'), '{ who }')).data.who).toBe('bob');
    expect(codesOf(await ask(visitor(), '{ report(year: 1) }'))).toEqual(['UNAUTHENTICATED']);
  });

  it('secures a request-scoped resolver, and one from a factory', async () => {
    for (const provider of [
      { provide: Orders, useClass: Orders, scope: Scope.REQUEST },
      { provide: Orders, useFactory: (subject: Subject) => new Orders(subject), inject: [Subject] },
    ]) {
      const imports = [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs })];
      const { login } = await startApp({ imports, providers: [provider] });
      const answer = await ask(await login('alice'), '{ who report(year: 1) }');
      expect([answer.data.who, codesOf(answer)]).toEqual(['alice', ['UNAUTHORIZED']]);
    }
  });

  it('secures a code-first resolver', async () => {
    @Resolver()
    @RequiresRoles('staff')
    class CodeFirst {
      @Query(() => String, { nullable: true })
      name(@CurrentPrincipal() principal: string) {
        return principal;
      }
    }
    const { login } = await startApp({
      imports: [GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true })],
      providers: [CodeFirst],
    });
    expect((await ask(await login('alice'), '{ name }')).data.name).toBe('alice');
    expect(codesOf(await ask(await login('bob'), '{ name }'))).toEqual(['UNAUTHORIZED']);
  });
});
