import { Args, GraphQLModule, Mutation, Query, ResolveField, Resolver, Subscription } from '@nestjs/graphql';
import { AsyncResource } from 'node:async_hooks';
import { EventEmitter, on } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { RequiresPermissions, RequiresRoles, SecurityUtils } from 'nestjs-shiro';
import { expect } from 'vitest';
import { type AppSetup, type PlatformName, startApp } from '../../support/app';
import type { Visitor } from '../../support/http';
import { cookieOf } from '../../transports/support';
import { openSocket, type Protocol, type SocketSetup } from './graphql-socket';
import { whoIsCalling } from './who';

const typeDefs = `
  type Order { id: Int, margin: Int, viewer: String, loaded: String, method: String }
  type Query { who: String, order: Order }
  type Mutation { wipe: String, publish(id: Int): Int, leave: String }
  type Subscription {
    changed(id: Int): Order, readable: Order, filtered: Order, secret: String, ticks: String, lasting: String
  }
`;

const resolve = ([order]: unknown[]) => order;

@Resolver('Order')
export class Orders {
  readonly bus = new EventEmitter();
  /** Each answers as a timer would that its resolver had started. */
  readonly kept: (() => string)[] = [];

  @Query()
  who() {
    return whoIsCalling();
  }

  @Query()
  order() {
    return { id: 7, method: whoIsCalling };
  }

  @RequiresRoles('admin')
  @ResolveField()
  margin() {
    return 30;
  }

  @ResolveField()
  viewer() {
    return whoIsCalling();
  }

  @RequiresRoles('admin')
  @Mutation()
  wipe() {
    return 'wiped';
  }

  @Mutation()
  publish(@Args('id') id: number) {
    this.bus.emit('order', { id });
    return id;
  }

  @Mutation()
  async leave() {
    this.kept.push(AsyncResource.bind(whoIsCalling));
    await nextTurn();
    await nextTurn();
    return whoIsCalling();
  }

  @Subscription('lasting', { filter: () => true })
  lasting() {
    this.kept.push(AsyncResource.bind(whoIsCalling));
    return on(this.bus, 'never');
  }

  @RequiresPermissions('order:update:{id}')
  @Subscription('changed', { resolve })
  changed(@Args('id') id: number) {
    return id && on(this.bus, 'order');
  }

  @Subscription('readable', {
    filter: ([{ id }]) => SecurityUtils.getSubject().isPermitted(`order:update:${id}`),
    resolve,
  })
  readable() {
    return on(this.bus, 'order');
  }

  @RequiresRoles('staff')
  @Subscription('filtered', { filter: () => true, resolve })
  filtered() {
    return on(this.bus, 'order');
  }

  @RequiresRoles('admin')
  @Subscription('secret', { resolve: () => 'the secret' })
  secret() {
    return on(this.bus, 'order');
  }

  @Subscription()
  async *ticks() {
    yield { ticks: whoIsCalling() };
    yield { ticks: whoIsCalling() };
  }
}

export async function startOrders(platform: PlatformName, graphql: object, setup: AppSetup = {}, protocol?: Protocol) {
  const imports = [GraphQLModule.forRoot({ typeDefs, ...graphql })];
  const started = await startApp(platform, { ...setup, imports, providers: [Orders] });
  const { bus } = started.app.get(Orders) as Orders;
  const open = (socket: SocketSetup = {}) => openSocket(started.port, { protocol, ...socket });
  const openAs = async (name: string, { headers, ...rest }: SocketSetup = {}) =>
    open({ headers: { ...cookieOf(await started.login(name)), ...headers }, ...rest });
  const listeners = (count: number) => expect.poll(() => bus.listenerCount('order'), { timeout: 10_000 }).toBe(count);
  const regrant = (name: string, grants: object) => {
    started.realm.accounts[name] = grants;
    return started.manager.clearCachedAuthorization(name);
  };
  return { ...started, bus, open, openAs, listeners, regrant };
}

export const post = async (visitor: Visitor, query: string) => (await visitor.post('/graphql', { query })).body;
