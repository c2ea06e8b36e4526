import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import {
  Body,
  Controller,
  createParamDecorator,
  Delete,
  Get,
  GoneException,
  Inject,
  Injectable,
  Module,
  Param,
  ParseIntPipe,
  Post,
  Query,
  Scope,
  UseInterceptors,
} from '@nestjs/common';
import { APP_INTERCEPTOR, LazyModuleLoader, ModuleRef } from '@nestjs/core';
import { RequiresPermissions, RequiresRoles, SecurityUtils, UnauthorizedError } from 'nestjs-shiro';
import { catchError, of, retry, tap } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { describeOnPlatforms, startApp } from '../support/app';
import { managerOf } from '../support/manager';

function remembering(method: any) {
  const answers = new Map();
  return function (this: any, key: unknown) {
    if (!answers.has(key)) answers.set(key, method.call(this, key));
    return answers.get(key);
  };
}
const Remembered = (): MethodDecorator => (_, __, descriptor: any) =>
  void (descriptor.value = remembering(descriptor.value));
const RememberedAnew = (): MethodDecorator => (_, __, descriptor: any) => ({
  ...descriptor,
  value: remembering(descriptor.value),
});
const RememberedByGetter = (): MethodDecorator => (_, key, descriptor: any) => ({
  configurable: true,
  get(this: any) {
    const value = remembering(descriptor.value).bind(this);
    Object.defineProperty(this, key, { value, configurable: true });
    return value;
  },
});

class Base {
  @RequiresRoles('admin') purge() {
    return 'base';
  }
}
const override = () =>
  class extends Base {
    purge() {
      return 'ran';
    }
  };

async function outcomes(manager: any, call: () => unknown) {
  const results = [];
  for (const name of ['admin', 'bob']) {
    const subject = await manager.subjectFor(name);
    results.push(await subject.execute(async () => call()).catch((error: any) => error.getStatus()));
  }
  return results;
}

describe('an override keeps the decorator of its base', () => {
  it('in a lazy module, also when its constructor binds it', async () => {
    class Binding extends override() {
      bound = this.purge.bind(this);
    }
    const Value = override();
    @Module({ providers: [Binding, { provide: 'value', useValue: new Value() }] })
    class Lazy {}
    const { app, manager } = await startApp('express');
    const lazy = await app.get(LazyModuleLoader).load(() => Lazy);
    expect(await outcomes(manager, () => lazy.get(Binding).bound())).toEqual(['ran', 403]);
    expect(await outcomes(manager, () => lazy.get('value').purge())).toEqual(['ran', 403]);
  });

  it('from a request-scoped or transient factory, from ModuleRef.create, and as a property', async () => {
    const [Scoped, Transient] = [override(), override()];
    class Property extends Base {
      purge = () => 'ran';
    }
    const { app, manager } = await startApp('express', {
      providers: [
        Property,
        { provide: 'scoped', scope: Scope.REQUEST, useFactory: async () => new Scoped() },
        { provide: 'transient', scope: Scope.TRANSIENT, useFactory: () => new Transient() },
      ],
    });
    const made = await app.get(ModuleRef).create(override());
    for (const target of [await app.resolve('scoped'), await app.resolve('transient'), made, app.get(Property)]) {
      expect(await outcomes(manager, () => target.purge())).toEqual(['ran', 403]);
    }
  });

  it('and a lazy module whose decorator cannot work is refused, each time', async () => {
    class Unbound {
      @RequiresPermissions('order:{id}') run() {}
    }
    @Module({ providers: [Unbound] })
    class Lazy {}
    const loader = (await startApp('express')).app.get(LazyModuleLoader);
    await expect(loader.load(() => Lazy)).rejects.toThrow(/Unbound.run has \{id\}/);
    await expect(loader.load(() => Lazy)).rejects.toThrow(/Unbound.run has \{id\}/);
  });
});

describe('a wrapper above our decorator cannot answer by itself', () => {
  it.each([Remembered, RememberedAnew, RememberedByGetter])('on a class that Nest does not know: %o', async (Wrap) => {
    class Reports {
      @Wrap() @RequiresRoles('admin') build() {
        return 'secret';
      }
      @Wrap() @RequiresRoles('admin') static total() {
        return 'secret';
      }
    }
    const [manager, reports] = [managerOf(), new Reports()];
    expect(await outcomes(manager, () => reports.build())).toEqual(['secret', 403]);
    expect(await outcomes(manager, () => Reports.total())).toEqual(['secret', 403]);
  });

  it('when it has its answer from elsewhere, and still rejects for an async method', async () => {
    const Stored = (): MethodDecorator => (_, __, descriptor: any) => void (descriptor.value = () => 'stored');
    class Reports {
      @Stored() @RequiresRoles('admin') async build() {}
    }
    const bob = await managerOf().subjectFor('bob');
    await expect(bob.execute(() => new Reports().build())).rejects.toThrow(UnauthorizedError);
  });

  it('in the very tick that defined the class', async () => {
    const manager = managerOf();
    const [admin, bob] = [await manager.subjectFor('admin'), await manager.subjectFor('bob')];
    class Reports {
      @Remembered() @RequiresRoles('admin') build() {}
    }
    admin.execute(() => new Reports().build());
    expect(() => bob.execute(() => new Reports().build())).toThrow(UnauthorizedError);
  });

  it('when a library puts it on the instance in its onModuleInit', async () => {
    class Service extends Base {}
    @Injectable()
    class Aspect {
      constructor(@Inject(Service) private readonly service: Service) {}
      onModuleInit() {
        this.service.purge = remembering(this.service.purge);
      }
    }
    const { app, manager } = await startApp('express', { providers: [Service, Aspect] });
    expect(await outcomes(manager, () => app.get(Service).purge())).toEqual(['base', 403]);
  });
});

describeOnPlatforms('a permission on an argument', (start) => {
  it('is checked when a cache answers, on what the pipes give, and the handler does not run for it', async () => {
    const handled = vi.fn();
    const toId = { transform: (slug: string) => ({ seven: 7, '7': 8 })[slug] };
    @Controller()
    class Orders {
      @Get('order') @RequiresPermissions('order:update:{0}') find(@Query('slug', toId) id: number) {
        handled(id);
        return { id };
      }
    }
    const { login } = await start({
      imports: [CacheModule.register({ ttl: 60_000 })],
      controllers: [Orders],
      providers: [{ provide: APP_INTERCEPTOR, useClass: CacheInterceptor }],
    });
    const [admin, alice] = [await login('admin'), await login('alice')];
    for (const slug of ['seven', '7']) {
      await vi.waitFor(async () => expect((await admin.get(`/order?slug=${slug}`)).headers['x-cache']).toBe('HIT'));
    }
    handled.mockClear();
    expect((await alice.get('/order?slug=seven')).body).toEqual({ id: 7 });
    expect((await alice.get('/order?slug=7')).body.code).toBe('UNAUTHORIZED');
    expect(handled).not.toHaveBeenCalled();
  });

  it('is not passed over by a pipe that fails, whose error an interceptor may still reword', async () => {
    const fallingBack = {
      intercept: (_: unknown, next: any) => next.handle().pipe(catchError(() => of('old secret'))),
    };
    const rewording = {
      intercept: (_: unknown, next: any) => next.handle().pipe(catchError(() => Promise.reject(new GoneException()))),
    };
    @Controller()
    @RequiresPermissions('order:update:{0}')
    class Orders {
      @Get('stale') @UseInterceptors(fallingBack) stale(
        @Query('id') id: string,
        @Query('page', ParseIntPipe) page: number,
      ) {
        return { id, page };
      }
      @Get('reworded') @UseInterceptors(rewording) reworded(@Query('id', ParseIntPipe) id: number) {
        return { id };
      }
    }
    const alice = await (await start({ controllers: [Orders] })).login('alice');
    expect([await alice.status('/stale?id=8&page=x'), await alice.status('/reworded?id=x')]).toEqual([400, 410]);
  });

  it('is not passed over by an interceptor that answers in place of an error', async () => {
    let last: unknown;
    const staleIfError = {
      intercept: (_: unknown, next: any) =>
        next.handle().pipe(
          tap((value) => (last = value)),
          catchError(() => of(last)),
        ),
    };
    const pipe = { transform: vi.fn((value) => value) };
    @Controller()
    class Orders {
      @Post('order') @UseInterceptors(staleIfError) @RequiresPermissions('order:update:{0.id}') find(
        @Body(pipe) order: any,
      ) {
        return order;
      }
    }
    const { login } = await start({ controllers: [Orders] });
    expect((await (await login('admin')).post('/order', { id: 8 })).body).toEqual({ id: 8 });
    expect(pipe.transform).toHaveBeenCalledOnce();
    expect((await (await login('alice')).post('/order', { id: 8 })).status).toBe(403);
  });
});

describeOnPlatforms('{id} in a handler that is called again', (start) => {
  const RouteId = createParamDecorator((name: string, context) => context.switchToHttp().getRequest().params[name]);
  const toOrder = { transform: (id: string) => ({ id }) };
  const retrying = { intercept: (_: unknown, next: any) => next.handle().pipe(retry(1)) };
  const peeking = {
    intercept: (context: any, next: any) => (context.getHandler().call(new Folders(), '8'), next.handle()),
  };

  class Parent {
    @RequiresPermissions('order:update:{id}') inherited(@Param('id') id: string) {
      return id;
    }
  }
  Get('base/:id')(Parent.prototype, 'inherited', Object.getOwnPropertyDescriptor(Parent.prototype, 'inherited')!);

  @Controller()
  class Folders extends Parent {
    private failures = 1;

    @Delete('named/:id')
    @RequiresPermissions('order:update:{id}')
    async named(@Param('id') id: string, @Query('child') child?: string): Promise<unknown> {
      return child ? this.named(child) : id;
    }
    @Delete('whole/:id')
    @RequiresPermissions('order:update:{id}')
    whole(@Param() { id }: any, @Query('child') child?: string): unknown {
      return child ? this.whole({ id: child }) : id;
    }
    @Delete('custom/:id')
    @RequiresPermissions('order:update:{id}')
    custom(@RouteId('id') id: string, @Query('child') child?: string): unknown {
      return child ? this.custom(child) : id;
    }
    @Delete('inherited/:id')
    inherited(@Param('id') id: string, @Query('child') child?: string) {
      return super.inherited(child ?? id);
    }
    @Delete('piped/:id')
    @RequiresPermissions('order:update:{id}')
    piped(@Param('id', toOrder) order: any, @Query('child') child?: string): unknown {
      return child ? this.piped(order) : order.id;
    }
    @Delete('retried/:id')
    @UseInterceptors(retrying)
    @RequiresPermissions('order:update:{id}')
    retried(@Param('id', toOrder) order: any) {
      if (this.failures-- > 0) throw new Error('once');
      return order.id;
    }
    @Delete('peeked/:id')
    @UseInterceptors(peeking)
    @RequiresPermissions('order:update:{id}')
    peeked(@Param('id') id: string) {
      return id;
    }
    @Delete('query/:id')
    @RequiresPermissions('order:update:{id}')
    byQuery(@Query('id') _other: string, @Param('id') id: string) {
      return id;
    }
    @Delete('through/:id')
    through(@Param('id') id: string) {
      return this.byQuery('7', id);
    }
  }

  it('is its new argument', async () => {
    const alice = await (await start({ controllers: [Folders] })).login('alice');
    const expected = {
      '/named/7?child=7': 200,
      '/named/7?child=8': 403,
      '/whole/7?child=7': 200,
      '/whole/7?child=8': 403,
      '/custom/7': 200,
      '/custom/7?child=8': 403,
      '/inherited/7': 200,
      '/inherited/7?child=8': 403,
      '/piped/7?child=again': 200,
      '/retried/7': 200,
      '/peeked/7': 403,
      '/through/7': 200,
      '/through/8': 403,
    };
    const actual: Record<string, number> = {};
    for (const path of Object.keys(expected)) actual[path] = await alice.status(path, 'DELETE');
    expect(actual).toEqual(expected);
  });
});

it('a lazy module is built as nobody, whoever loads it', async () => {
  let seen: unknown;
  class Eager {
    constructor() {
      try {
        seen = SecurityUtils.getSubject().getPrincipal();
      } catch {
        seen = 'nobody';
      }
    }
  }
  @Module({ providers: [Eager] })
  class Lazy {}
  const { app, manager } = await startApp('express');
  await (await manager.subjectFor('admin')).execute(() => app.get(LazyModuleLoader).load(() => Lazy));
  expect(seen).toBe('nobody');
});

it("a test's stub from before app.init() stays a stub", async () => {
  class Service extends Base {}
  const { app } = await startApp('express', {
    providers: [Service],
    configure: (app) => void (app.get(Service).purge = vi.fn(() => 'stub')),
  });
  expect(app.get(Service).purge()).toBe('stub');
});

it('a read-only wrapper stops the boot, and a method that is only bound does not', async () => {
  const frozen = (wrap: (method: any) => any) =>
    class Service extends Base {
      constructor() {
        super();
        this.purge = wrap(this.purge.bind(this));
        Object.freeze(this);
      }
    };
  await expect(startApp('express', { providers: [frozen(remembering)] })).rejects.toThrow(
    /Service.purge in a read-only/,
  );
  const Bound = frozen((method) => method);
  const { app, manager } = await startApp('express', { providers: [Bound] });
  expect(await outcomes(manager, () => app.get(Bound).purge())).toEqual(['base', 403]);
});
