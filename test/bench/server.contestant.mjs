// One Nest application with GET /orders/:id, guarded as its arguments say.
import 'reflect-metadata';
import {
  Body,
  Controller,
  ForbiddenException,
  Get,
  Module,
  Post,
  Req,
  UnauthorizedException,
  UseGuards,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { serve } from './support.mjs';

const { platform, guard, redisUrl, postgresUrl, rules, storedHash, msPerRequest } = JSON.parse(process.argv[2]);

// Sessions are touched and grants reloaded by the clock. It stands while other contestants have their turn, as if the
// load had no break; with `msPerRequest` it moves by that much at each request instead.
const realNow = Date.now;
const clock = { now: realNow(), runningSince: undefined };
Date.now = () => clock.now + (clock.runningSince === undefined ? 0 : realNow() - clock.runningSince);

const userOf = (name) => ({ id: name, name: `Mx ${name}`, email: `${name}@example.com`, locale: 'en' });

/** A hundred: those of three roles out of twenty, the orders, and one of the user's own. */
function resourcesOf(name) {
  const number = Number(name.replace(/\D/g, ''));
  const roles = [number % 20, (number + 7) % 20, (number + 13) % 20];
  const ofRoles = roles.flatMap((role) => Array.from({ length: 33 }, (_, index) => `resource${role}x${index}`));
  return [...ofRoles.slice(1), name === 'mallory' ? 'invoice' : 'order', `inbox-${name}`];
}

async function openStore() {
  if (redisUrl) return new (await import('nestjs-shiro/redis')).RedisStore({ url: redisUrl });
  if (!postgresUrl) return undefined;
  const { CreateShiroStore, TypeOrmStore } = await import('nestjs-shiro/typeorm');
  const options = { type: 'postgres', url: postgresUrl, migrations: [CreateShiroStore], migrationsRun: true };
  return new TypeOrmStore(await new (await import('typeorm')).DataSource(options).initialize());
}

const GUARDS = {
  none: async () => ({ decorators: [], login: () => {} }),

  // What any library pays for a current caller and a guard, before it has done anything.
  async floor() {
    const storage = new (await import('node:async_hooks')).AsyncLocalStorage();
    return {
      middleware: [(_request, _response, next) => storage.run({}, next)],
      decorators: [UseGuards({ canActivate: () => true })],
      login: () => {},
    };
  },

  // The same, with the requests of a turn taken together as nestjs-shiro takes them: what that is worth by itself.
  async floorTogether() {
    const { middleware, ...floor } = await GUARDS.floor();
    let turn;
    const wait = (next) => void (turn ??= nextTurn().then(() => (turn = undefined))).then(() => next());
    return { ...floor, middleware: [(request, response, next) => middleware[0](request, response, () => wait(next))] };
  },

  async shiro() {
    const {
      RequiresPermissions,
      SecurityUtils,
      ShiroModule,
      UsernamePasswordToken,
      PasswordMatcher,
      SimpleCredentialsMatcher,
    } = await import('nestjs-shiro');
    const realm = {
      name: 'bench',
      credentialsMatcher: storedHash ? new PasswordMatcher() : new SimpleCredentialsMatcher(),
      supports: () => true,
      doGetAuthenticationInfo: ({ username }) => ({ principal: userOf(username), credentials: storedHash ?? 'secret' }),
      doGetAuthorizationInfo: ({ id }) => ({ permissions: resourcesOf(id).map((resource) => `${resource}:read`) }),
    };
    const store = await openStore();
    // The rule that matches comes last, and a third of the others start with a wildcard.
    const patternOf = (index) => [`/area${index}/**`, `/orders/*/part${index}`, `/*/section${index}/*.js`][index % 3];
    const filterChain = rules && [
      ...Array.from({ length: rules - 2 }, (_, index) => [patternOf(index), 'roles[admin]']),
      ['/login', 'anon'],
      ['/**', 'authc'],
    ];
    return {
      imports: [ShiroModule.forRoot({ realms: [realm], store, filterChain })],
      decorators: [RequiresPermissions('order:read:{id}')],
      login: ({ username, password }) =>
        SecurityUtils.getSubject().login(new UsernamePasswordToken(username, password)),
    };
  },

  // The peers at their fastest: no database behind deserializeUser, and each user's ability built once.
  async peers() {
    const [{ default: session }, { default: passport }, { createMongoAbility }] = await Promise.all(
      ['express-session', 'passport', '@casl/ability'].map((name) => import(name)),
    );
    const client = redisUrl && (await (await import('redis')).createClient({ url: redisUrl }).connect());
    const store = client && new (await import('connect-redis')).RedisStore({ client });
    const users = new Map();
    const admit = (name) => {
      const ability = createMongoAbility(resourcesOf(name).map((subject) => ({ subject, action: 'read' })));
      return users.set(name, { ...userOf(name), ability }).get(name);
    };
    passport.serializeUser((user, done) => done(null, user.id));
    passport.deserializeUser((name, done) => done(null, users.get(name)));
    const canActivate = (context) => {
      const { user } = context.switchToHttp().getRequest();
      if (!user) throw new UnauthorizedException();
      if (!user.ability.can('read', 'order')) throw new ForbiddenException();
      return true;
    };
    return {
      middleware: [
        session({ store, secret: 'bench', resave: false, saveUninitialized: false, cookie: { maxAge: 1_800_000 } }),
        passport.initialize(),
        passport.session(),
      ],
      decorators: [UseGuards({ canActivate })],
      login: ({ username }, request) => new Promise((resolve) => request.login(admit(username), resolve)),
    };
  },
};

const { imports, middleware = [], decorators, login } = await GUARDS[guard]();

class OrdersController {
  order() {
    if (msPerRequest) clock.now += msPerRequest;
    return { id: 7, total: 100 };
  }

  async login(body, request) {
    await login(body, request);
  }
}
const { prototype } = OrdersController;
const decorate = (name, applied) =>
  Object.defineProperty(
    prototype,
    name,
    Reflect.decorate(applied, prototype, name, Object.getOwnPropertyDescriptor(prototype, name)),
  );
Body()(prototype, 'login', 0);
Req()(prototype, 'login', 1);
decorate('login', [Post('login')]);
decorate('order', [Get('orders/:id'), ...decorators]);
Controller()(OrdersController);
class AppModule {}
Module({ imports: imports ?? [], controllers: [OrdersController] })(AppModule);

const adapter =
  platform === 'express'
    ? new (await import('@nestjs/platform-express')).ExpressAdapter()
    : new (await import('@nestjs/platform-fastify')).FastifyAdapter();
const app = await NestFactory.create(AppModule, adapter, { logger: false });
for (const step of middleware) app.use(step);
await app.listen(0, '127.0.0.1');

const delay = monitorEventLoopDelay({ resolution: 1 });
serve(await app.getUrl(), (command) => {
  if (command === 'run' || command === 'stand') {
    clock.now = Date.now();
    clock.runningSince = command === 'run' && !msPerRequest ? realNow() : undefined;
    return command;
  }
  if (command === 'watch') return (delay.reset(), delay.enable());
  delay.disable();
  return delay.percentile(99) / 1e6;
});
