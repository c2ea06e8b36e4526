import { Controller, Delete, Get, Injectable, Module, Post, Version } from '@nestjs/common';
import { RouterModule } from '@nestjs/core';
import { ApiOperation, ApiResponse, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Logical, RequiresPermissions, RequiresRoles, RouteAudit } from 'nestjs-shiro';
import { addShiroSecurity } from 'nestjs-shiro/swagger';
import { expect, it } from 'vitest';
import { describeOnPlatforms } from '../support/app';

@Controller('orders')
class OrdersController {
  @Get() list() {}
  @Get(':id') one() {}

  @Delete(':id')
  @ApiOperation({ description: 'Removes it.' })
  @ApiResponse({ status: 403, description: 'Mine.' })
  @RequiresRoles(['admin', 'clerk'], Logical.OR)
  @RequiresPermissions('order:delete:{id}')
  remove() {}
}

@Controller()
class OtherController {
  @Get('health') health() {}
  @Post('feed') feed() {}
  @Get('forgotten') forgotten() {}
}

@Injectable()
class ReportsService {
  @RequiresPermissions('report:build') build() {}
}

const filterChain = {
  '/api/auth/**': 'anon',
  '/api/health': 'anon',
  '/api/orders/sample': 'anon',
  '/api/orders/**': 'authc, roles[staff]',
  '/api/feed': 'noSessionCreation, authcBearer, rest[feed]',
};
const setup = {
  controllers: [OrdersController, OtherController],
  providers: [ReportsService],
  options: { filterChain },
  configure: (app: any) => app.setGlobalPrefix('api'),
};

describeOnPlatforms('the route audit', (start) => {
  it('marks as open just the routes that a guest gets to', async () => {
    const { app, visitor, logger } = await start(setup);
    const audit: RouteAudit = app.get(RouteAudit);
    expect(audit.openRoutes()).toEqual([
      'GET /api/auth/who',
      'GET /api/health',
      'GET /api/orders/:id',
      'POST /api/auth/login',
      'POST /api/auth/logout',
    ]);
    for (const { method, path, open } of audit.routes()) {
      const { body } = await visitor().send(method, path.replace(':id', 'sample'));
      expect([path, ['UNAUTHENTICATED', 'UNAUTHORIZED'].includes(body?.code)]).toEqual([path, !open]);
    }
    expect(logger.text('log')).toBe('10 routes, 5 of them open to guests; 5 URL rules.');
  });

  it('gives each route with its rules and decorators, as data and as text, and every permission', async () => {
    const audit: RouteAudit = (await start(setup)).app.get(RouteAudit);
    expect(audit.routes().find(({ method }) => method === 'DELETE')).toEqual({
      method: 'DELETE',
      path: '/api/orders/:id',
      handler: 'OrdersController.remove',
      rules: [
        { pattern: '/api/orders/sample', chain: 'anon' },
        { pattern: '/api/orders/**', chain: 'authc, roles[staff]' },
      ],
      decorators: ["@RequiresRoles(['admin', 'clerk'], Logical.OR)", "@RequiresPermissions('order:delete:{id}')"],
      open: false,
    });
    expect(audit.toText()).toMatch(/^OPEN +GET \/api\/health +OtherController.health +\/api\/health = anon +-$/m);
    expect(audit.toText()).toMatch(/^guarded +GET \/api\/forgotten .* none: denied/m);
    expect(audit.permissions()).toEqual([
      'feed:create',
      'feed:delete',
      'feed:read',
      'feed:update',
      'order:delete:{id}',
      'report:build',
    ]);
  });

  it('follows module paths, versions and requireAuthentication', async () => {
    @Controller('things')
    class ThingsController {
      @Get() @Version(['1', '2']) list() {}
    }
    @Module({ controllers: [ThingsController] })
    class ThingsModule {}
    const { app, visitor } = await start({
      imports: [ThingsModule, RouterModule.register([{ path: 'shop', module: ThingsModule }])],
      options: { requireAuthentication: true },
      configure: (app) => app.enableVersioning(),
    });
    const things = app
      .get(RouteAudit)
      .routes()
      .filter(({ handler }: any) => handler === 'ThingsController.list');
    expect(things).toMatchObject(
      ['/v1/shop/things', '/v2/shop/things'].map((path) => ({
        path,
        open: false,
        decorators: ['requireAuthentication'],
      })),
    );
    expect(await visitor().status('/v2/shop/things')).toBe(401);
  });
});

describeOnPlatforms('addShiroSecurity', (start) => {
  const documentOf = (app: any, options?: object): any =>
    addShiroSecurity(app, SwaggerModule.createDocument(app, new DocumentBuilder().build(), options));

  it('adds schemes, answers and grants from decorators and rules', async () => {
    const { paths, components } = documentOf((await start(setup)).app);
    expect(components.securitySchemes).toEqual({
      session: { type: 'apiKey', in: 'cookie', name: 'shiro.sid' },
      bearer: { type: 'http', scheme: 'bearer' },
    });
    expect(paths['/api/orders/{id}'].delete).toMatchObject({
      security: [{ session: [] }],
      description:
        'Removes it.\n\nNeeds the role `staff`.\n\nNeeds the role `admin` or `clerk`.\n\nNeeds the permission `order:delete:{id}`.',
      'x-shiro-requires': [
        { roles: ['staff'], needed: 'all' },
        { roles: ['admin', 'clerk'], needed: 'any' },
        { permissions: ['order:delete:{id}'], needed: 'all' },
      ],
      responses: {
        401: { content: { 'application/json': { schema: { $ref: '#/components/schemas/ShiroError' } } } },
        403: { description: 'Mine.' },
      },
    });
    expect(components.schemas.ShiroError.required).toContain('code');
    expect(paths['/api/feed'].post).toMatchObject({
      security: [{ bearer: [] }],
      description: 'Needs the permission `feed:create`.',
    });
    const answersOf = (path: string) => Object.keys(paths[path].get.responses);
    expect(['/api/health', '/api/auth/me', '/api/orders', '/api/forgotten'].map(answersOf)).toEqual([
      ['200'],
      ['200', '401'],
      ['200', '401', '403'],
      ['200', '403'],
    ]);
    expect(paths['/api/health'].get.security).toBeUndefined();
  });

  it('works without the prefix in the document, and from a factory when a loader gives the rules', async () => {
    const { visitor } = await start({
      ...setup,
      options: { filterChain: async () => ({ ...filterChain, '/docs-json': 'anon' }) },
      configure(app) {
        setup.configure(app);
        SwaggerModule.setup('docs', app, () => documentOf(app, { ignoreGlobalPrefix: true }));
      },
    });
    expect((await visitor().get('/docs-json')).body.paths['/orders'].get.description).toBe('Needs the role `staff`.');
  });
});
