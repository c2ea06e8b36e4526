import { Body, Controller, createParamDecorator, Get, Param, Query, UseInterceptors } from '@nestjs/common';
import { RequiresPermissions, RequiresUser } from 'nestjs-shiro';
import { catchError, of } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { startApp } from '../support/app';
import { managerOf } from '../support/manager';

const RouteId = createParamDecorator((_, context) => context.switchToHttp().getRequest().params.id);
const start = (...controllers: any[]) => startApp('express', { controllers });

// alice may update order 7, and no other.
describe("the route's {id}", () => {
  it.each(['/other-method', '/other-class', '/one-changed', '/one-left-out'])(
    'does not speak for a call with another value, at %s',
    async (path) => {
      @Controller('archive')
      class Archive {
        @Get(':id') @RequiresPermissions('order:update:{id}') otherClass(@Param('id') id: string) {
          return id;
        }
      }
      @Controller()
      class Orders {
        @Get('update/:id') @RequiresPermissions('order:update:{id}') update(@Param('id') id: string) {
          return id;
        }
        @Get('other-method/:id') otherMethod() {
          return this.update('8');
        }
        @Get('other-class/:id') otherClass() {
          return new Archive().otherClass('8');
        }
        @Get('one-changed/:id')
        @RequiresPermissions('order:update:{id}')
        oneChanged(@Query('mode') mode: string, @RouteId() id: string): string {
          return id === '7' ? this.oneChanged(mode, '8') : id;
        }
        @Get('one-left-out/:id')
        @RequiresPermissions('order:update:{id}')
        oneLeftOut(@Query('mode') mode: string, @RouteId() id = '8'): string {
          return id === '7' ? this.oneLeftOut(mode) : id;
        }
      }
      const alice = await (await start(Archive, Orders)).login('alice');
      expect([await alice.status('/update/7'), await alice.status(`${path}/7`)]).toEqual([200, 403]);
    },
  );
});

describe('a permission on an argument', () => {
  it('takes no property from a string, and no side between two arguments of one name', async () => {
    class Orders {
      @RequiresPermissions('order:update:{0.length}') byLength(order: unknown) {
        return order;
      }
      @RequiresPermissions('order:update:{id}') twice(@Param('id') one: string, @Param('id') other: string) {
        return [one, other];
      }
    }
    const alice = await managerOf().subjectFor('alice');
    alice.execute(() => {
      new Orders().byLength({ length: 7 });
      expect(() => new Orders().byLength('1234567')).toThrow(expect.objectContaining({ status: 403 }));
      expect(() => new Orders().twice('7', '8')).toThrow(expect.objectContaining({ status: 403 }));
      expect(() => new Orders().twice('8', '7')).toThrow(expect.objectContaining({ status: 403 }));
    });
  });

  it("binds {id} neither to a route's body nor to a custom decorator", async () => {
    const alice = await managerOf().subjectFor('alice');
    // Nest files each custom decorator under a random key, which may begin like that of one of its own.
    for (const From of [Body, ...Array.from({ length: 60 }, () => createParamDecorator(() => '7'))]) {
      class Orders {
        @Get(':id') @RequiresPermissions('order:update:{id}') update(@From('id') id: string) {
          return id;
        }
      }
      expect(() => alice.execute(() => new Orders().update('7'))).toThrow(expect.objectContaining({ status: 403 }));
    }
  });

  it('turns a guest away before the pipes', async () => {
    const pipe = { transform: vi.fn((id) => id) };
    @Controller()
    class Orders {
      @Get('orders/:id') @RequiresPermissions('order:update:{0}') read(@Param('id', pipe) id: string) {
        return id;
      }
    }
    const { visitor } = await start(Orders);
    expect([await visitor().status('/orders/7'), pipe.transform.mock.calls]).toEqual([401, []]);
  });

  it("is not met by another method's check, when an interceptor answers in place of the denial", async () => {
    const fallback = { intercept: (_: unknown, next: any) => next.handle().pipe(catchError(() => of('cached'))) };
    const lookUp = { transform: (id: string): string => new Orders().find(id) };
    @Controller()
    class Orders {
      @RequiresUser() find(id: string) {
        return id;
      }
      @Get('orders/:id')
      @UseInterceptors(fallback)
      @RequiresPermissions('order:update:{0}')
      read(@Param('id', lookUp) id: string) {
        return id;
      }
    }
    const alice = await (await start(Orders)).login('alice');
    expect([await alice.status('/orders/7'), await alice.status('/orders/8')]).toEqual([200, 403]);
  });

  it("holds back an interceptor's answer when the method is replaced by a stub, which checks nothing", async () => {
    @Controller()
    class Orders {
      constructor() {
        const replacement = function read() {};
        for (const key of Reflect.getMetadataKeys(this.read))
          Reflect.defineMetadata(key, Reflect.getMetadata(key, this.read), replacement);
        this.read = Object.assign(replacement, { mock: {} }) as any;
      }
      @Get('orders/:id')
      @UseInterceptors({ intercept: () => of('cached') })
      @RequiresPermissions('order:update:{0}')
      read(@Param('id') id: string) {
        return id;
      }
    }
    const { login, logger } = await start(Orders);
    expect(await (await login('alice')).status('/orders/8')).toBe(500);
    expect(logger.text('error')).toMatch(/could not be checked/);
  });
});
