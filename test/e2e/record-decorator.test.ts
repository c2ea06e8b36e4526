import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Injectable, NotFoundException, Param, Scope, UseInterceptors } from '@nestjs/common';
import { Args, GraphQLModule, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  LoadedRecord,
  Logical,
  type RecordLoader,
  RequiresPermissions,
  RouteAudit,
  UnauthorizedError,
} from 'nestjs-shiro';
import { of } from 'rxjs';
import { io } from 'socket.io-client';
import { EntityNotFoundError } from 'typeorm';
import { expect, it, onTestFinished, vi } from 'vitest';
import { TableRealm } from '../support/accounts';
import { describeOnPlatforms } from '../support/app';
import { cookieOf } from '../transports/support';

const ORDERS = [
  { id: 1, owner: 'ann', locked: false },
  { id: 2, owner: 'bob', locked: false },
  { id: 3, owner: 'ann', locked: true },
  { id: 4, owner: 'ann', locked: false },
];

@Injectable()
class OrderLoader implements RecordLoader {
  loads = 0;

  async load({ id }: Record<string, unknown>) {
    this.loads++;
    if (id === 'thrown') throw new NotFoundException();
    if (id === 'typeorm') throw new EntityNotFoundError('Order', { id });
    if (id === 'minified') throw new (class t extends EntityNotFoundError {})('Order', { id });
    if (id === 'prisma') throw Object.assign(new Error('No record was found.'), { code: 'P2025' });
    if (id === 'broken') throw new Error('connection refused');
    // A later call overtakes an earlier one.
    await sleep(Number(id) === 1 ? 20 : 0);
    return ORDERS.find((order) => order.id === Number(id));
  }
}

const mayRead = () => RequiresPermissions('order:read:{id}', { record: OrderLoader });
const pipe = { transform: vi.fn((value) => value) };

@Controller('orders')
class Orders {
  @Get(':id')
  @mayRead()
  one(@Param('id', pipe) _id: string, @LoadedRecord() order: any) {
    return order;
  }

  @Get(':id/cached')
  @mayRead()
  @UseInterceptors({ intercept: () => of('cached') })
  cached(@LoadedRecord() order: any) {
    return order;
  }

  @Get(':id/either')
  @RequiresPermissions(['order:audit', 'order:read:{id}'], { record: OrderLoader, logical: Logical.OR })
  either(@LoadedRecord() order: any) {
    return order;
  }
}

@Resolver()
class OrderResolver {
  @Query()
  @mayRead()
  order(@Args('id') _id: number, @LoadedRecord() order: any) {
    return order;
  }
}

@WebSocketGateway()
class OrderGateway {
  @SubscribeMessage('order')
  @mayRead()
  order(@LoadedRecord() order: any) {
    return order;
  }
}

describeOnPlatforms('@RequiresPermissions with a record', (start) => {
  const rulesOf = (owner: string) => [
    { allow: 'order:read', when: { owner } },
    { deny: 'order', when: { locked: true } },
  ];
  const startShop = (more: any = {}) => {
    const accounts = {
      ann: { rules: rulesOf('ann') },
      bob: { rules: rulesOf('bob') },
      eve: { permissions: ['order:audit'] },
      admin: { permissions: ['*'], rules: [{ deny: 'order:read:2' }] },
    };
    const providers = [OrderLoader, ...(more.providers ?? [])];
    return start({ controllers: [Orders], options: { realms: [new TableRealm(accounts)] }, ...more, providers });
  };

  it('loads it once, and hands each caller their own', async () => {
    const { app, login } = await startShop();
    const [ann, bob] = [await login('ann'), await login('bob')];
    const answers = await Promise.all([ann.get('/orders/1'), bob.get('/orders/2'), ann.get('/orders/4')]);
    expect(answers.map(({ body }) => body.id)).toEqual([1, 2, 4]);
    expect(app.get(OrderLoader).loads).toBe(3);
  });

  it('answers alike for a forbidden record and a missing one, before pipes and interceptors', async () => {
    const { login } = await startShop();
    const ann = await login('ann');
    pipe.transform.mockClear();
    const paths = ['2', '3', '99', 'thrown', 'typeorm', 'minified', 'prisma', '2/cached'];
    const answers = await Promise.all(paths.map((path) => ann.get(`/orders/${path}`)));
    for (const { status, body } of answers) expect([status, body]).toEqual([403, answers[0]!.body]);
    expect(pipe.transform).not.toHaveBeenCalled();
    expect((await ann.get('/orders/broken')).status).toBe(500);
  });

  it('loads nothing for a guest', async () => {
    const { app, visitor } = await startShop();
    expect((await visitor().get('/orders/1')).status).toBe(401);
    expect(app.get(OrderLoader).loads).toBe(0);
  });

  it("checks the record's id, however the URL spells it", async () => {
    const admin = await (await startShop()).login('admin');
    const answers = await Promise.all(['1', '2', '02', '2.0'].map((id) => admin.get(`/orders/${id}`)));
    expect(answers.map(({ status }) => status)).toEqual([200, 403, 403, 403]);
  });

  it('takes any of several with Logical.OR', async () => {
    const eve = await (await startShop()).login('eve');
    expect([(await eve.get('/orders/1/either')).status, (await eve.get('/orders/1')).status]).toEqual([200, 403]);
  });

  it('checks the argument when code calls the handler', async () => {
    const { app, manager } = await startShop();
    const ann = await manager.subjectFor('ann');
    expect(ann.execute(() => app.get(Orders).one('1', ORDERS[0]))).toBe(ORDERS[0]);
    for (const order of [ORDERS[1], undefined]) {
      expect(() => ann.execute(() => app.get(Orders).one('1', order))).toThrow(UnauthorizedError);
    }
  });

  it('shows in the audit', async () => {
    const { app } = await startShop();
    expect(app.get(RouteAudit).toText()).toContain("@RequiresPermissions('order:read:{id}', { record: OrderLoader })");
  });

  it('gives each GraphQL field its own', async () => {
    const typeDefs = 'type Order { id: Int } type Query { order(id: Int): Order }';
    const imports = [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs })];
    const ann = await (await startShop({ imports, providers: [OrderResolver] })).login('ann');
    const query = '{ a: order(id: 1) { id } b: order(id: 2) { id } c: order(id: 4) { id } }';
    expect((await ann.post('/graphql', { query })).body.data).toEqual({ a: { id: 1 }, b: null, c: { id: 4 } });
  });

  it('on a field resolver needs guards there, and says so', async () => {
    @Resolver('Order')
    class Fields {
      @ResolveField()
      @mayRead()
      twin(@LoadedRecord() order: any) {
        return order.id;
      }
    }
    const typeDefs = 'type Order { twin(id: Int): Int } type Query { order(id: Int): Order }';
    const ask = async (fieldResolverEnhancers: any) => {
      const imports = [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs, fieldResolverEnhancers })];
      const { login } = await startShop({ imports, providers: [OrderResolver, Fields] });
      const { body } = await (await login('ann')).post('/graphql', { query: '{ order(id: 1) { twin(id: 4) } }' });
      return [body.data.order.twin, JSON.stringify(body)];
    };
    expect((await ask(['guards']))[0]).toBe(4);
    expect(await ask([])).toEqual([null, expect.stringContaining('SECURITY_MISCONFIGURED')]);
  });

  it('gives each message its own', async () => {
    const { login, port } = await startShop({ providers: [OrderGateway] });
    const socket = io(`http://127.0.0.1:${port}`, {
      transports: ['websocket'],
      extraHeaders: cookieOf(await login('ann')),
    });
    onTestFinished(() => void socket.close());
    const orders = await Promise.all([1, 4].map((id) => socket.emitWithAck('order', { id })));
    expect(orders.map(({ id }) => id)).toEqual([1, 4]);
    const refusal = new Promise((resolve) => socket.on('exception', resolve));
    socket.emit('order', { id: 2 });
    expect(await refusal).toMatchObject({ statusCode: 403 });
  });

  it('stops the boot when it cannot work', async () => {
    @Controller()
    class NoParameter {
      @Get(':id')
      @mayRead()
      one() {}
    }
    @Controller()
    class NoCheck {
      @Get(':id')
      one(@LoadedRecord() order: any) {
        return order;
      }
    }
    @Controller()
    class Malformed {
      @Get(':id')
      @RequiresPermissions('order:read:{0.id}', { record: OrderLoader })
      one(@LoadedRecord() order: any) {
        return order;
      }
    }
    @Injectable()
    class Service {
      @mayRead()
      one(@LoadedRecord() order: any) {
        return order;
      }
    }
    const scoped = { provide: OrderLoader, useClass: OrderLoader, scope: Scope.REQUEST };
    await expect(startShop({ controllers: [NoParameter] })).rejects.toThrow('one parameter with @LoadedRecord()');
    await expect(startShop({ controllers: [NoCheck] })).rejects.toThrow('but no @RequiresPermissions');
    await expect(startShop({ controllers: [Malformed] })).rejects.toThrow('whole part and a field');
    await expect(startShop({ providers: [Service] })).rejects.toThrow('subject.checkPermissionOn()');
    await expect(start({ controllers: [Orders] })).rejects.toThrow("Add that to a module's providers");
    await expect(start({ controllers: [Orders], providers: [scoped] })).rejects.toThrow('singletons');
    expect(() => RequiresPermissions('order', { record: undefined as any })).toThrow('record must be');
  });
});
