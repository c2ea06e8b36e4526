import { YogaFederationDriver, YogaGatewayDriver } from '@graphql-yoga/nestjs-federation';
import { ApolloFederationDriver, ApolloGatewayDriver } from '@nestjs/apollo';
import { GraphQLModule, Query, Resolver, ResolveReference, Subscription } from '@nestjs/graphql';
import { MercuriusFederationDriver, MercuriusGatewayDriver } from '@nestjs/mercurius';
import { EventEmitter, on } from 'node:events';
import { createRequire, register } from 'node:module';
import { RequiresRoles } from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { TableRealm } from '../support/accounts';
import { type AppSetup, type PlatformName, startApp } from '../support/app';
import { bearer, cookieOf, KeyRealm } from '../transports/support';
import { codesOf, openSocket } from './support/graphql-socket';
import { post } from './support/orders';
import { whoIsCalling } from './support/who';

register('./support/resolve-hook.mjs', import.meta.url);
const { IntrospectAndCompose, RemoteGraphQLDataSource } = createRequire(import.meta.url)('@apollo/gateway');

const typeDefs = `
  type Account @key(fields: "id") { id: ID!, viewer: String }
  type Query { who: String }
  extend type Subscription { news: String }
`;
const ENTITIES = '{ _entities(representations: [{ __typename: "Account", id: 1 }]) { ... on Account { viewer } } }';

@Resolver('Account')
class Accounts {
  readonly bus = new EventEmitter();

  @Query()
  who() {
    return whoIsCalling();
  }

  @RequiresRoles('staff')
  @Subscription('news', { resolve: whoIsCalling })
  news() {
    return on(this.bus, 'news');
  }

  @ResolveReference()
  resolveReference({ id }: { id: string }) {
    return { id, viewer: whoIsCalling() };
  }
}

async function startSubgraph(platform: PlatformName, graphql: object, options?: AppSetup['options']) {
  const imports = [GraphQLModule.forRoot({ typeDefs, ...graphql })];
  const started = await startApp(platform, { options, imports, providers: [Accounts] });
  return { ...started, url: `http://127.0.0.1:${started.port}/graphql` };
}

it.each([
  ['Apollo', { driver: ApolloFederationDriver, subscriptions: { 'graphql-ws': true } }],
  ['Mercurius', { driver: MercuriusFederationDriver, subscription: { fullWsTransport: true } }],
  ['Yoga', { driver: YogaFederationDriver, subscriptions: true }],
])("holds requireAuthentication on a %s subgraph's entities", async (_, graphql) => {
  const { visitor, login, port } = await startSubgraph('fastify', graphql, { requireAuthentication: true });
  const alice = await login('alice');
  const overSocket = async (headers = {}) => (await openSocket(port, { headers })).ask(ENTITIES);
  for (const answer of [await post(visitor(), ENTITIES), await overSocket()]) {
    expect(codesOf(answer)).toEqual(['UNAUTHENTICATED']);
  }
  for (const answer of [await post(alice, ENTITIES), await overSocket(cookieOf(alice))]) {
    expect(answer.data).toEqual({ _entities: [{ viewer: 'alice' }] });
  }
});

describe('a gateway', () => {
  it.each([
    ['Apollo', ApolloGatewayDriver],
    ['Yoga', YogaGatewayDriver],
  ])('of %s calls a subgraph as the caller', async (_, driver: any) => {
    const { url } = await startSubgraph('express', { driver: ApolloFederationDriver });
    const seen: string[] = [];
    const gateway = {
      supergraphSdl: new IntrospectAndCompose({ subgraphs: [{ name: 'accounts', url }] }),
      buildService: () => new RemoteGraphQLDataSource({ url, willSendRequest: () => void seen.push(whoIsCalling()) }),
    };
    const { login, visitor } = await startApp('express', { imports: [GraphQLModule.forRoot({ driver, gateway })] });
    for (const caller of [await login('alice'), visitor()]) expect((await post(caller, '{ who }')).data).toBeTruthy();
    expect(seen).toEqual(['nobody', 'alice', 'guest']);
  });

  it("of Mercurius passes a subscriber's token on, and ends the subscription with the session", async () => {
    const subgraph = await startSubgraph(
      'fastify',
      { driver: MercuriusFederationDriver, subscription: true },
      { realms: [new TableRealm(), new KeyRealm()], transports: { ws: ({ auth }) => bearer(auth.key) } },
    );
    const { bus } = subgraph.app.get(Accounts);
    const seen: string[] = [];
    const service = {
      name: 'accounts',
      url: subgraph.url,
      wsUrl: subgraph.url.replace('http', 'ws'),
    };
    const graphql = {
      driver: MercuriusGatewayDriver,
      gateway: { services: [service] },
      subscription: true,
      hooks: { preGatewaySubscriptionExecution: async () => void seen.push(whoIsCalling()) },
    };
    const { port, login, manager } = await startApp('fastify', { imports: [GraphQLModule.forRoot(graphql)] });
    const headers = cookieOf(await login('alice'));

    const foreign = await openSocket(port, { headers: { ...headers, origin: 'https://other.example' } });
    foreign.send('subscription { news }');
    await expect.poll(() => seen).toEqual(['guest']);

    const own = await openSocket(port, { headers, params: { key: 'key-alice' } });
    const events = own.send('subscription { news }');
    await expect.poll(() => bus.listenerCount('news'), { timeout: 10_000 }).toBe(1);
    expect(seen).toEqual(['guest', 'alice']);
    bus.emit('news');
    expect(await events.take()).toEqual({ data: { news: 'alice' } });
    await manager.sessions.revokeAll('alice');
    bus.emit('news');
    expect(codesOf(await events.take())).toEqual(['UNAUTHENTICATED']);
  });
});
