import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import { Controller, type ExecutionContext, Get, Injectable, UseInterceptors } from '@nestjs/common';
import { APP_INTERCEPTOR, Reflector } from '@nestjs/core';
import { Public, SecurityUtils } from 'nestjs-shiro';
import { expect, it } from 'vitest';
import { type AppSetup, startApp } from '../support/app';
import { at, byHeader, MemberRealm } from './support';

@Injectable()
class TenantCacheInterceptor extends CacheInterceptor {
  protected override async trackBy(context: ExecutionContext) {
    const key = await super.trackBy(context);
    return key && `${SecurityUtils.getSubject().getTenant()} ${key}`;
  }
}

function cachedBy(interceptor: any) {
  let calls = 0;

  @Controller()
  class CachedController {
    @Public()
    @UseInterceptors(interceptor)
    @Get('cached')
    cached() {
      return `${SecurityUtils.getSubject().getTenant()} ${++calls}`;
    }
  }
  return { controllers: [CachedController] };
}

const withTenants = { realms: [new MemberRealm()], tenants: { accounts: 'shared', resolve: byHeader } } as const;
const start = (setup: AppSetup, options: any = withTenants) =>
  startApp('express', { imports: [CacheModule.register()], options, ...setup });

it.each<[string, AppSetup]>([
  ['on a route', cachedBy(CacheInterceptor)],
  ['as a subclass', cachedBy(class extends CacheInterceptor {})],
  ['as a provider', { providers: [{ provide: APP_INTERCEPTOR, useClass: CacheInterceptor }] }],
  ['from main.ts', { configure: (app) => app.useGlobalInterceptors(new CacheInterceptor({}, new Reflector())) }],
])("the boot warns of Nest's CacheInterceptor %s, and only with tenants", async (_, setup) => {
  expect((await start(setup)).logger.text('warn')).toContain("one tenant's answer to another");
  expect((await start(setup, {})).logger.text('warn')).toBe('');
});

it('one that tracks by tenant keeps their answers apart', async () => {
  const { visitor, logger } = await start(cachedBy(TenantCacheInterceptor));
  const answers = [];
  for (const tenant of ['acme', 'globex', 'acme']) answers.push((await visitor().get('/cached', at(tenant))).text);
  expect([answers, logger.text('warn')]).toEqual([['acme 1', 'globex 2', 'acme 1'], '']);
});
