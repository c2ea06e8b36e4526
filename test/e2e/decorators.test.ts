import { Body, Controller, Get, Injectable, Param, ParseIntPipe, Post, Put, Scope, SetMetadata } from '@nestjs/common';
import {
  CurrentPrincipal,
  CurrentSubject,
  Logical,
  Public,
  RequiresAuthentication,
  RequiresGuest,
  RequiresPermissions,
  RequiresRoles,
  RequiresUser,
  Subject,
  UnauthorizedError,
} from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { TableRealm } from '../support/accounts';
import { describeOnPlatforms, type TestApp } from '../support/app';
import { managerOf } from '../support/manager';

@Controller()
class ChecksController {
  @Get('open') open() {}
  @Get('user') @RequiresUser() user() {}
  @Get('guest') @RequiresGuest() guest() {}
  @RequiresRoles('admin') @Get('above') above() {}
  @Get('and') @RequiresRoles(['staff', 'admin']) and() {}
  @Get('or') @RequiresRoles(['nobody', 'staff'], Logical.OR) or() {}
  @Get('perms-and') @RequiresPermissions(['order:read', 'order:delete']) permsAnd() {}
  @Get('perms-or') @RequiresPermissions(['order:read', 'order:delete'], Logical.OR) permsOr() {}
  @Get('stacked') @RequiresRoles('admin') @RequiresRoles('staff') stacked() {}
  @Get('stacked-back') @RequiresRoles('staff') @RequiresRoles('admin') stackedBack() {}
  @Get('missing') @RequiresPermissions('order:read:{id}') missing() {}

  @Put('orders/:id')
  @RequiresPermissions('order:update:{id}')
  update(@Param('id', ParseIntPipe) id: number) {
    return { id };
  }

  @Put('named/:id') @RequiresPermissions('order:update:{id}') named() {}
  @Post('orders') @RequiresPermissions('order:update:{0.id}') fromBody(@Body() order: any) {
    return order;
  }

  @Get('caller')
  caller(
    @CurrentSubject() subject: Subject,
    @CurrentPrincipal() principal: unknown,
    @CurrentPrincipal('team') team: unknown,
  ) {
    return { staff: subject.hasRole('staff'), principal, team };
  }
}

@Controller('layers')
@RequiresRoles('admin')
class LayersController {
  @Get('class') byClass() {}
  @Get('replaced') @RequiresRoles('staff') replaced() {
    this.helper();
  }
  @Get('added') @RequiresPermissions('order:read') added() {}
  @Get('public') @Public() open() {
    this.helper();
  }
  private helper() {}
}

class BaseController {
  @Get('first') @RequiresPermissions('order:read') first() {
    return 'first';
  }
  @Get('second') @Public() second() {
    return 'second';
  }
  @Get(':any') any() {
    return 'any';
  }
}

@Controller('derived')
@RequiresRoles('admin')
class DerivedController extends BaseController {}

@Controller('plain')
class PlainController extends BaseController {
  @Get('first') first() {
    return 'override';
  }
}

@Injectable()
@RequiresRoles('staff')
class OrdersService {
  onModuleInit() {}
  list() {
    return 'list';
  }
  @RequiresPermissions('order:update:{0}') async update(id: unknown) {
    return id;
  }
}

@Injectable({ scope: Scope.REQUEST })
class ArchiveService extends OrdersService {
  archive() {
    return 'archived';
  }
}

@Controller('service')
class ServiceController {
  constructor(
    private readonly orders: OrdersService,
    private readonly archive: ArchiveService,
  ) {}
  @Get('list') list() {
    return this.orders.list();
  }
  @Get('archive') archived() {
    return this.archive.archive();
  }
  @Get('update/:id') update(@Param('id') id: string) {
    return this.orders.update(id);
  }
}

/** The statuses for a guest, bob, alice and admin. */
async function statusesOf({ visitor, login }: TestApp, paths: string[]) {
  const callers = [visitor(), await login('bob'), await login('alice'), await login('admin')];
  const rows = await Promise.all(
    paths.map(async (path) => [path, await Promise.all(callers.map((caller) => caller.status(path)))]),
  );
  return Object.fromEntries(rows);
}

const EVERYONE = [200, 200, 200, 200];
const USERS = [401, 200, 200, 200];
const STAFF = [401, 403, 200, 200];
const ADMIN = [401, 403, 403, 200];

describeOnPlatforms('decorators', (start) => {
  const expectStatuses = async (setup: object, expected: Record<string, number[]>) =>
    expect(await statusesOf(await start(setup), Object.keys(expected))).toEqual(expected);

  it('let in and turn away', () =>
    expectStatuses(
      { controllers: [ChecksController] },
      {
        '/open': EVERYONE,
        '/auth/me': USERS,
        '/user': USERS,
        '/guest': [200, 403, 403, 403],
        '/above': ADMIN,
        '/and': ADMIN,
        '/or': STAFF,
        '/perms-and': ADMIN,
        '/perms-or': STAFF,
        '/stacked': ADMIN,
        '/stacked-back': ADMIN,
        '/missing': [401, 403, 403, 403],
      },
    ));

  it("replace the class's of the same kind, and add to the others", () =>
    expectStatuses(
      { controllers: [LayersController] },
      { '/layers/class': ADMIN, '/layers/replaced': STAFF, '/layers/added': ADMIN, '/layers/public': EVERYONE },
    ));

  it('hold for inherited and overridden handlers, and leave the base class and the route order alone', async () => {
    const setup = { controllers: [DerivedController, PlainController] };
    await expectStatuses(setup, {
      '/derived/first': ADMIN,
      '/derived/second': EVERYONE,
      '/derived/x': ADMIN,
      '/plain/first': STAFF,
      '/plain/x': EVERYONE,
    });
    expect((await (await start(setup)).visitor().get('/derived/second')).text).toBe('second');
  });

  it('hold on providers, request-scoped subclasses too', () =>
    expectStatuses(
      { controllers: [ServiceController], providers: [OrdersService, ArchiveService] },
      {
        '/service/list': STAFF,
        '/service/archive': STAFF,
        '/service/update/7': STAFF,
        '/service/update/8': ADMIN,
      },
    ));

  it('need a login by default with requireAuthentication', () =>
    expectStatuses(
      { controllers: [ChecksController, LayersController], options: { requireAuthentication: true } },
      {
        '/open': USERS,
        '/layers/public': EVERYONE,
        '/guest': [200, 403, 403, 403],
      },
    ));

  it('fill {id} from the route, and deny before pipes', async () => {
    const { login, visitor, logger } = await start({ controllers: [ChecksController] });
    const [alice, admin] = [await login('alice'), await login('admin')];
    expect((await alice.send('PUT', '/orders/7')).body).toEqual({ id: 7 });
    expect([await alice.status('/named/7', 'PUT'), await alice.status('/named/8', 'PUT')]).toEqual([200, 403]);
    expect(await Promise.all([visitor(), alice, admin].map((caller) => caller.status('/orders/abc', 'PUT')))).toEqual([
      401, 403, 400,
    ]);
    for (const id of ['7:1', '7,7', '*', '7%3A1', '%2A', '7%20']) {
      expect([id, await alice.status(`/named/${id}`, 'PUT'), await admin.status(`/named/${id}`, 'PUT')]).toEqual([
        id,
        403,
        403,
      ]);
    }
    expect(logger.text('warn')).toMatch(/ChecksController.missing asks for \{id\}/);
  });

  it("fill {0.id} from a handler's argument", async () => {
    const { login, visitor } = await start({ controllers: [ChecksController] });
    const alice = await login('alice');
    const statuses = await Promise.all(
      [{ id: 7 }, { id: 8 }, {}, { id: ['7'] }].map(async (order) => (await alice.post('/orders', order)).status),
    );
    expect([...statuses, (await visitor().post('/orders', { id: 7 })).status]).toEqual([201, 403, 403, 403, 401]);
  });

  it('answer in JSON that does not name the requirement', async () => {
    const { login, visitor } = await start({ controllers: [ChecksController] });
    expect((await visitor().get('/above')).body).toEqual({
      statusCode: 401,
      error: 'Unauthorized',
      message: 'Authentication is required.',
      code: 'UNAUTHENTICATED',
    });
    expect((await (await login('alice')).get('/perms-and')).body).toEqual({
      statusCode: 403,
      error: 'Forbidden',
      message: 'You are not allowed to do this.',
      code: 'UNAUTHORIZED',
    });
  });

  it('hand over the subject and the principal', async () => {
    const principal = { id: 'eve', team: 'blue' };
    const { login, visitor } = await start({
      controllers: [ChecksController],
      options: { realms: [new TableRealm({ eve: { principal, roles: ['staff'] } })] },
    });
    expect((await (await login('eve')).get('/caller')).body).toEqual({ staff: true, principal, team: 'blue' });
    expect((await visitor().get('/caller')).body).toEqual({ staff: false });
  });

  it('stop the boot when they cannot work', async () => {
    class Malformed {
      @RequiresPermissions('a:,:b') run() {}
    }
    class Unbound {
      @RequiresPermissions('order:{id}') run() {}
    }
    @RequiresAuthentication()
    class Impossible {
      @RequiresGuest() run() {}
    }
    await expect(start({ providers: [Malformed] })).rejects.toThrow(
      /@RequiresPermissions on Malformed.run is malformed/,
    );
    await expect(start({ providers: [{ provide: 'made', useFactory: () => new Unbound() }] })).rejects.toThrow(
      /Unbound.run has \{id\}.*Use \{0\}/,
    );
    await expect(start({ providers: [Impossible] })).rejects.toThrow(/Nobody can call Impossible.run/);
  });
});

describe('decorators without Nest', () => {
  class Reports {
    @RequiresRoles('admin') static purge() {
      return 'purged';
    }
    @RequiresRoles('admin') @SetMetadata('kept', true) async build(year: number) {
      return year;
    }
  }

  it('check every call, reject for an async method, and keep its name and metadata', async () => {
    const manager = managerOf();
    const [admin, bob] = [await manager.subjectFor('admin'), await manager.subjectFor('bob')];
    expect([admin.execute(() => Reports.purge()), await admin.execute(() => new Reports().build(1))]).toEqual([
      'purged',
      1,
    ]);
    expect(() => bob.execute(() => Reports.purge())).toThrow(UnauthorizedError);
    const { build } = new Reports();
    await expect(bob.execute(() => build(1))).rejects.toThrow(UnauthorizedError);
    await expect(new Reports().build(1)).rejects.toThrow(/subject\.execute\(/);
    expect([build.name, build.length, Reflect.getMetadata('kept', build)]).toEqual(['build', 1, true]);
  });

  it('refuse a use that would be ignored', () => {
    expect(() => RequiresRoles([])).toThrow(/at least one/);
    expect(() => RequiresRoles(undefined as any)).toThrow(/non-empty string/);
    expect(() => RequiresRoles('a', 'b' as any)).toThrow(/Pass several roles as an array/);
    expect(() => (RequiresUser() as any)(Reports.prototype, 'field', undefined)).toThrow(/Reports.field is neither/);
    expect(() => Public()(Reports.prototype, 'build', { value: () => {} })).toThrow(/both @Public/);
  });
});
