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
import { serve } from './support.mjs';

const { platform, guard, redisUrl, rules, storedHash } = JSON.parse(process.argv[2]);
const RESOURCES = Array.from({ length: 50 }, (_, index) => (index === 0 ? 'order' : `resource${index}`));
const resourcesOf = (name) => (name === 'mallory' ? RESOURCES.slice(1) : RESOURCES);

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
      doGetAuthenticationInfo: ({ username }) => ({ principal: username, credentials: storedHash ?? 'secret' }),
      doGetAuthorizationInfo: (name) => ({ permissions: resourcesOf(name).map((resource) => `${resource}:read`) }),
    };
    const store = redisUrl && new (await import('nestjs-shiro/redis')).RedisStore({ url: redisUrl });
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
    const users = new Map(
      ['ann', 'mallory'].map((name) => [
        name,
        { name, ability: createMongoAbility(resourcesOf(name).map((subject) => ({ subject, action: 'read' }))) },
      ]),
    );
    passport.serializeUser((user, done) => done(null, user.name));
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
      login: ({ username }, request) => new Promise((resolve) => request.login(users.get(username), resolve)),
    };
  },
};

const { imports, middleware = [], decorators, login } = await GUARDS[guard]();

class OrdersController {
  order() {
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
  if (command === 'watch') return (delay.reset(), delay.enable());
  delay.disable();
  return delay.percentile(99) / 1e6;
});
