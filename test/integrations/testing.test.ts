import { Controller, Get, Injectable } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { RequiresPermissions, Subject, UnauthenticatedError, UnauthorizedError } from 'nestjs-shiro';
import { asUser, testSubject } from 'nestjs-shiro/testing';
import supertest from 'supertest';
import { describe, expect, it } from 'vitest';
import { describeOnPlatforms } from '../support/app';

@Injectable()
class OrdersService {
  constructor(private readonly subject: Subject) {}

  @RequiresPermissions('order:read:{0}')
  async read(id: number) {
    await this.subject.getSession().setAttribute('last', id);
    return { id, by: this.subject.getPrincipal(), staff: this.subject.hasRole('staff') };
  }
}

@Controller()
class OrdersController {
  constructor(private readonly orders: OrdersService) {}

  @Get('order') read() {
    return this.orders.read(7);
  }
}

describe('testSubject', () => {
  it('runs a decorated method as the given user', async () => {
    const ann = testSubject({ principal: 'ann', permissions: ['order:read:7'] });
    const orders = new OrdersService(ann);
    expect(await ann.execute(() => orders.read(7))).toEqual({ id: 7, by: 'ann', staff: false });
    await expect(ann.execute(() => orders.read(8))).rejects.toThrow(UnauthorizedError);
    await expect(testSubject().execute(() => orders.read(7))).rejects.toThrow(UnauthenticatedError);
  });

  it('is what Subject stands for in a testing module without ShiroModule', async () => {
    const module = await Test.createTestingModule({ providers: [OrdersService, Subject] }).compile();
    const result = await testSubject({ principal: 1, roles: ['staff'], permissions: ['*'] }).execute(() =>
      module.get(OrdersService).read(7),
    );
    expect(result).toEqual({ id: 7, by: 1, staff: true });
  });
});

describeOnPlatforms('asUser', (start) => {
  const setup = { controllers: [OrdersController], providers: [OrdersService] };

  it('makes a request come from the given user, past rules and decorators', async () => {
    const { app, realm } = await start({
      ...setup,
      options: { filterChain: { '/**': 'authc' }, roleHierarchy: { boss: ['staff'] } },
    });
    const get = (user: any) => supertest(app.getHttpServer()).get('/order').set(asUser(app, user));
    expect((await get({ principal: 'ann', roles: ['boss'], permissions: ['order:*'] })).body).toEqual({
      id: 7,
      by: 'ann',
      staff: true,
    });
    expect((await get({ principal: 'admin' })).status).toBe(403);
    expect((await get({ principal: 'ann', permissions: ['*'], remembered: true })).status).toBe(401);
    expect(realm.calls).toEqual({ authentication: 0, authorization: 0 });
  });

  it('opens nothing with a made-up ticket, or in another application', async () => {
    const [mine, other] = [await start(setup), await start(setup)];
    const headers = asUser(mine.app, { principal: 'ann', permissions: ['*'] });
    expect((await mine.visitor().get('/order', headers)).status).toBe(200);
    expect((await other.visitor().get('/order', headers)).status).toBe(401);
    expect((await mine.visitor().get('/order', { [Object.keys(headers)[0]]: 'undefined' })).status).toBe(401);
  });
});
