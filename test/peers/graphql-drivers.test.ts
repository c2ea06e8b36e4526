import { YogaDriver } from '@graphql-yoga/nestjs';
import { YogaFederationDriver } from '@graphql-yoga/nestjs-federation';
import { ApolloFederationDriver } from '@nestjs/apollo';
import { AbstractGraphQLDriver } from '@nestjs/graphql';
import { MercuriusDriver, MercuriusFederationDriver } from '@nestjs/mercurius';
import { on } from 'node:events';
import { createRequire, register } from 'node:module';
import { ConfigurationError, SecurityUtils } from 'nestjs-shiro';
import { describe, expect, it, onTestFinished } from 'vitest';
import { PASSWORD, TableRealm } from '../support/accounts';
import type { AppSetup, PlatformName } from '../support/app';
import { bearer, cookieOf, FaultyStore, Inbox, KeyRealm } from '../transports/support';
import { codesOf, type Protocol } from './support/graphql-socket';
import { Orders, post, startOrders } from './support/orders';
import { whoIsCalling } from './support/who';

register('./support/resolve-hook.mjs', import.meta.url);
// The drivers' copy. Vitest would load the ES module.
const { graphql: execute, parse } = createRequire(import.meta.url)('graphql');

const FOREIGN = { origin: 'https://other.example' };
const mercurius = { driver: MercuriusDriver, subscription: { fullWsTransport: true } };
const yoga = { driver: YogaDriver, subscriptions: true };
const withKeys = (): AppSetup => ({
  options: { realms: [new TableRealm(), new KeyRealm()], transports: { ws: ({ auth }) => bearer(auth.key) } },
});

const SERVERS: [string, PlatformName, any, Protocol?][] = [
  ['Mercurius', 'fastify', mercurius],
  ['Mercurius with the older protocol', 'fastify', mercurius, 'graphql-ws'],
  ['Mercurius with subscriptions only', 'fastify', { ...mercurius, subscription: true }],
  ['Mercurius federation', 'fastify', { ...mercurius, driver: MercuriusFederationDriver }],
  ['a subclass of Mercurius', 'fastify', { ...mercurius, driver: class extends MercuriusDriver {} }],
  ['Yoga on Express', 'express', yoga],
  ['Yoga on Fastify, with one context for all', 'fastify', { ...yoga, context: {} }],
  ['Yoga federation', 'express', { ...yoga, driver: YogaFederationDriver }],
  ['Apollo federation', 'fastify', { driver: ApolloFederationDriver, subscriptions: { 'graphql-ws': true } }],
];

describe.each(SERVERS)('%s', (_, platform, graphql, protocol) => {
  const start = (setup?: AppSetup) => startOrders(platform, graphql, setup, protocol);

  it('denies over HTTP with our codes, and tells no cause of an outage', async () => {
    const store = new FaultyStore();
    const { visitor, login } = await start({ options: { store } });
    const alice = await login('alice');
    expect(codesOf(await post(visitor(), 'mutation { wipe }'))).toEqual(['UNAUTHENTICATED']);
    expect(await post(alice, '{ order { viewer margin } }')).toMatchObject({
      data: { order: { viewer: 'alice', margin: null } },
      errors: [{ extensions: { code: 'UNAUTHORIZED', status: 403 } }],
    });
    expect((await post(await login('admin'), 'mutation { wipe }')).data).toEqual({ wipe: 'wiped' });
    store.down = true;
    const answer = await post(alice, 'mutation { wipe }');
    expect(codesOf(answer)).toEqual(['SECURITY_UNAVAILABLE']);
    expect(JSON.stringify(answer)).not.toContain('store.internal');
  });

  it("takes a handshake's cookie from our own origin only", async () => {
    const { open, openAs, port } = await start();
    const own = await openAs('admin', { headers: { origin: `http://127.0.0.1:${port}` } });
    const sockets = [own, await openAs('admin', { headers: FOREIGN }), await open()];
    const answers = await Promise.all(sockets.map(({ ask }) => ask('subscription { ticks }')));
    expect(answers.map(({ data }) => data.ticks)).toEqual(['admin', 'guest', 'guest']);
    expect(codesOf(await sockets[1].ask('subscription { secret }'))).toEqual(['UNAUTHENTICATED']);
  });

  it('takes a token from connectionParams', async () => {
    const { open } = await start(withKeys());
    const ticks = (await open({ params: { key: 'key-bob' } })).send('subscription { ticks }');
    expect([await ticks.take(), await ticks.take()]).toEqual(Array(2).fill({ data: { ticks: 'bob' } }));
    const forged = await open({ params: { key: 'forged' } });
    expect(codesOf(await forged.ask('subscription { secret }'))).toEqual(['INVALID_CREDENTIALS']);
  });

  it('denies the operation after a revocation', async () => {
    const { openAs, manager } = await start();
    const { ask } = await openAs('admin');
    const allOperations = graphql.subscription !== true;
    if (allOperations) expect((await ask('mutation { wipe }')).data).toEqual({ wipe: 'wiped' });
    await manager.sessions.revokeAll('admin');
    expect(codesOf(await ask('subscription { secret }'))).toEqual(['UNAUTHENTICATED']);
    if (allOperations) expect(codesOf(await ask('mutation { wipe }'))).toEqual(['UNAUTHENTICATED']);
  });

  it('resolves an event as the subscriber, and ends at the event after a revocation', async () => {
    const { openAs, login, listeners, bus, manager } = await start();
    const events = (await openAs('alice')).send('subscription { changed(id: 7) { viewer margin } }');
    await listeners(1);
    await post(await login('admin'), 'mutation { publish(id: 7) }');
    const event = await events.take();
    expect([event.data, codesOf(event)]).toEqual([{ changed: { viewer: 'alice', margin: null } }, ['UNAUTHORIZED']]);
    await manager.sessions.revokeAll('alice');
    bus.emit('order', { id: 7 });
    expect(await events.take()).toMatchObject({ errors: [{ extensions: { status: 401, reason: 'revoked' } }] });
    await listeners(0);
  });

  it.each(['changed(id: 7)', 'filtered'])('ends %s at the event after it lost its grant', async (field) => {
    const { openAs, listeners, bus, regrant } = await start();
    const events = (await openAs('alice')).send(`subscription { ${field} { id } }`);
    await listeners(1);
    await regrant('alice', {});
    bus.emit('order', { id: 7 });
    expect(codesOf(await events.take())).toEqual(['UNAUTHORIZED']);
    await listeners(0);
  });

  it('takes the caller from what an operation left running, once it is over', async () => {
    const { openAs, app } = await start({ options: { backgroundTimeout: 0 } });
    const { kept } = app.get(Orders);
    const { send, ask } = await openAs('alice');
    const events = send('subscription { lasting }');
    await expect.poll(() => kept.length).toBe(1);
    if (graphql.subscription !== true) {
      expect((await ask('mutation { a: leave b: leave }')).data).toEqual({ a: 'alice', b: 'alice' });
      await expect.poll(kept[1]).toBe('nobody');
    }
    await ask('subscription { ticks }');
    expect(kept[0]()).toBe('alice');
    events.stop();
    await expect.poll(kept[0]).toBe('nobody');
  });

  it('gives a filter the subject as it is at the event', async () => {
    const { openAs, listeners, bus, regrant } = await start();
    const events = (await openAs('alice')).send('subscription { readable { id } }');
    await listeners(1);
    await regrant('alice', { permissions: ['order:update:8'] });
    for (const id of [7, 8]) bus.emit('order', { id });
    expect(await events.take()).toEqual({ data: { readable: { id: 8 } } });
  });
});

describe('Mercurius', () => {
  const start = (graphql: object = {}, setup?: AppSetup) => startOrders('fastify', { ...mercurius, ...graphql }, setup);

  it('runs no part of an operation as the upgrade request', async () => {
    const { ask } = await (await start()).openAs('admin', { headers: FOREIGN });
    expect((await ask('{ who order { method } }')).data).toEqual({ who: 'guest', order: { method: 'nobody' } });
    expect((await ask(parse('{ who }'))).data).toEqual({ who: 'guest' });
  });

  it('takes no header from connection_init', async () => {
    const params = { 'sec-fetch-site': 'same-origin' };
    const { ask, init } = await (await start()).openAs('admin', { headers: FOREIGN, params });
    await ask('subscription { ticks }');
    await init(params);
    expect((await ask('{ who }')).data.who).toBe('guest');
  });

  it('does not resolve a second field of a subscription', async () => {
    const { openAs, listeners, bus } = await start();
    const events = (await openAs('alice')).send('subscription { changed(id: 7) { id } secret }');
    await listeners(1);
    bus.emit('order', { id: 7 });
    const event = await events.take();
    expect([event.data, codesOf(event)]).toEqual([{ changed: { id: 7 }, secret: null }, ['INVALID_REQUEST']]);
  });

  it.each([
    ['admin', {}],
    ['guest', FOREIGN],
  ])('gives callbacks and hooks the %s of the handshake', async (expected, headers) => {
    const seen: Record<string, string> = {};
    const note = (name: string) => () => void (seen[name] = whoIsCalling());
    const plugin = async (app: any) => app.graphql.addHook('preSubscriptionParsing', note('plugin'));
    const { openAs } = await start({
      subscription: {
        fullWsTransport: true,
        verifyClient: (_: unknown, next: (allowed: boolean) => void) => next(!note('verifyClient')()),
        context: note('context'),
        onConnect: () => note('onConnect')() ?? { own: 'value' },
        onDisconnect: note('onDisconnect'),
      },
      hooks: { preParsing: note('preParsing'), onResolution: (_: unknown, { own }: any) => note(own)() },
      plugins: [{ plugin }],
    });
    const { ask, close } = await openAs('admin', { headers });
    await ask('{ who }');
    await ask('subscription { ticks }');
    close();
    const names = ['verifyClient', 'context', 'onConnect', 'preParsing', 'value', 'plugin', 'onDisconnect'];
    await expect.poll(() => seen).toEqual(Object.fromEntries(names.map((name) => [name, expected])));
  });

  it.each(['onConnect', 'verifyClient'])('lets %s refuse a connection', async (name) => {
    const { open, openAs } = await start({ subscription: { [name]: () => whoIsCalling() === 'alice' } });
    await openAs('alice');
    await expect(open()).rejects.toThrow(/refused|401/);
  });

  it('keeps callers apart in compiled queries and loaders', async () => {
    const loaded = async (queries: unknown[]) => {
      SecurityUtils.getSubject().checkRole('staff');
      return queries.map(whoIsCalling);
    };
    const { login, openAs, listeners, bus } = await start({ jit: 1, loaders: { Order: { loaded } } });
    const [alice, bob, socket] = [await login('alice'), await login('bob'), await openAs('admin')];
    const query = '{ order { viewer loaded } }';
    for (let round = 0; round < 3; round++) {
      const answers = await Promise.all([post(alice, query), post(bob, query), socket.ask('{ who }')]);
      expect(answers.map(({ data }) => data)).toEqual([
        { order: { viewer: 'alice', loaded: 'alice' } },
        { order: { viewer: 'bob', loaded: null } },
        { who: 'admin' },
      ]);
      expect(codesOf(answers[1])).toEqual(['UNAUTHORIZED']);
    }
    const events = socket.send('subscription { changed(id: 7) { loaded } }');
    await listeners(1);
    bus.emit('order', { id: 7 });
    expect((await events.take()).data).toEqual({ changed: { loaded: 'admin' } });
  });
});

describe.each(['express', 'fastify'] as const)('Yoga on %s', (platform) => {
  const start = (graphql: object = {}, setup?: AppSetup) => startOrders(platform, { ...yoga, ...graphql }, setup);

  async function stream(port: number, headers: Record<string, string>, query: string) {
    const closing = new AbortController();
    onTestFinished(() => closing.abort());
    const url = `http://127.0.0.1:${port}/graphql?${new URLSearchParams({ query })}`;
    const { body } = await fetch(url, { headers: { accept: 'text/event-stream', ...headers }, signal: closing.signal });
    const inbox = new Inbox();
    const read = async () => {
      for await (const text of body!.pipeThrough(new TextDecoderStream())) {
        for (const [, json] of text.matchAll(/^data: (.+)$/gm)) inbox.put(JSON.parse(json));
      }
    };
    read().catch(() => {});
    return inbox;
  }

  it('streams events over HTTP as the subscriber, until the session is revoked', async () => {
    const { port, login, listeners, bus, regrant, manager } = await start();
    expect(codesOf(await (await stream(port, {}, 'subscription { secret }')).take())).toEqual(['UNAUTHENTICATED']);
    const events = await stream(port, cookieOf(await login('alice')), 'subscription { readable { id viewer } }');
    await listeners(1);
    await regrant('alice', { permissions: ['order:update:8'] });
    await post(await login('admin'), 'mutation { a: publish(id: 7) b: publish(id: 8) }');
    expect(await events.take()).toEqual({ data: { readable: { id: 8, viewer: 'alice' } } });

    const guarded = await stream(port, cookieOf(await login('admin')), 'subscription { secret }');
    await listeners(2);
    await manager.sessions.revokeAll('admin');
    bus.emit('order', { id: 7 });
    expect(codesOf(await guarded.take())).toEqual(['UNAUTHENTICATED']);
    await listeners(1);
  });

  it('ends the stream of a caller without a session once the grant is gone', async () => {
    const { port, listeners, bus, regrant } = await start({}, { options: { filterChain: { '/**': 'authcBasic' } } });
    const authorization = `Basic ${btoa(`admin:${PASSWORD}`)}`;
    const events = await stream(port, { authorization }, 'subscription { secret }');
    await listeners(1);
    await regrant('admin', { roles: ['admin'] });
    bus.emit('order', {});
    expect(await events.take()).toEqual({ data: { secret: 'the secret' } });
    await regrant('admin', {});
    bus.emit('order', {});
    expect(codesOf(await events.take())).toEqual(['UNAUTHORIZED']);
  });

  it('does not mask a denial', async () => {
    const { visitor } = await start({ maskedErrors: true });
    expect(codesOf(await post(visitor(), 'mutation { wipe }'))).toEqual(['UNAUTHENTICATED']);
  });
});

describe('a driver of your own', () => {
  class PlainDriver extends AbstractGraphQLDriver {
    async start({ schema }: any) {
      this.httpAdapterHost.httpAdapter.post('/graphql', async ({ body }: any, response: any) =>
        response.send(await execute({ schema, source: body.query, contextValue: {} })),
      );
    }

    async stop() {}
  }

  it('is secured over HTTP', async () => {
    const { login } = await startOrders('express', { driver: PlainDriver });
    const answer = await post(await login('alice'), '{ who order { margin } }');
    expect([answer.data.who, codesOf(answer)]).toEqual(['alice', ['UNAUTHORIZED']]);
  });

  it('has no subject on a socket that it upgrades in a Fastify route', async () => {
    class SocketDriver extends PlainDriver {
      async start({ schema }: any) {
        const app = this.httpAdapterHost.httpAdapter.getInstance();
        await app.register(import('@fastify/websocket'));
        app.get('/graphql', { websocket: true }, async (socket: any) => {
          for await (const [text] of on(socket, 'message')) {
            const { id, payload } = JSON.parse(text);
            const result = id && (await execute({ schema, source: payload.query, contextValue: {} }));
            socket.send(JSON.stringify({ id, type: id ? 'next' : 'connection_ack', payload: result }));
          }
        });
      }
    }
    const { ask } = await (await startOrders('fastify', { driver: SocketDriver })).openAs('admin');
    expect(codesOf(await ask('mutation { wipe }'))).toEqual(['SECURITY_MISCONFIGURED']);
  });

  class HiddenSchema extends PlainDriver {
    generateSchema(): any {
      return null;
    }
  }
  class HiddenSockets extends MercuriusDriver {
    start(options: any) {
      return super.start({ ...options, subscription: true });
    }
  }

  it.each([
    ['keeps its schema to itself', { driver: HiddenSchema }, /generateSchema\(\) return/],
    ['turns on sockets by itself', { driver: HiddenSockets }, /set subscription in the options/],
    ['serves subscription in its own way', { driver: PlainDriver, subscription: true }, /Extend a driver/],
  ])('stops the boot if it %s', async (_, graphql, advice) => {
    const booting = startOrders('fastify', graphql);
    await expect(booting).rejects.toThrow(ConfigurationError);
    await expect(booting).rejects.toThrow(advice);
  });
});
