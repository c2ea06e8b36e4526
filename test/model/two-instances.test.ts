import { Controller, Get, Inject, Injectable, Param, Query } from '@nestjs/common';
import fc from 'fast-check';
import { RequiresAuthentication, RequiresPermissions, RequiresRoles, Subject } from 'nestjs-shiro';
import { RedisStore } from 'nestjs-shiro/redis';
import { mergeMap, Subject as Stream, take } from 'rxjs';
import { expect, it } from 'vitest';
import { PASSWORD, TableRealm } from '../support/accounts';
import { startApp, type TestApp } from '../support/app';
import { Visitor } from '../support/http';
import { describeWithRedis, RedisServer } from '../support/redis';
import { AccessModel, type Holdings, type Jar } from './access-model';

const USERS = ['ann', 'bob', 'cy'];
const BROWSERS = 4;
/** The manual's limit is eight sessions for one token, which the model leaves out. */
const MAX_OPENED = 8 - BROWSERS;

/** Held requests wait on it, and go on in the context of whichever request emits. */
const releases = new Stream<void>();
let onHeld = () => {};

@Injectable()
class Checks {
  @RequiresAuthentication() async authenticated() {}
  @RequiresRoles('admin') async admin() {}
  @RequiresPermissions('order:read:{0}') async order(id: string) {
    return id;
  }
}

@Controller()
class Probe {
  constructor(
    @Inject(Subject) private readonly subject: Subject,
    @Inject(Checks) private readonly checks: Checks,
  ) {}

  @Get('probe/:id') probe(@Param('id') id: string, @Query('held') held?: string) {
    if (!held) return this.view(id);
    setImmediate(onHeld);
    return releases.pipe(
      take(1),
      mergeMap(() => this.view(id)),
    );
  }

  @Get('release') release() {
    releases.next();
  }

  @Get('handle') handle() {
    return this.subject.getSession().getHandle();
  }

  private async view(id: string) {
    const status = (call: Promise<unknown>) =>
      call.then(
        () => 200,
        (error) => error.getStatus(),
      );
    return {
      principal: this.subject.getPrincipal() ?? null,
      authenticated: await status(this.checks.authenticated()),
      admin: await status(this.checks.admin()),
      order: await status(this.checks.order(id)),
    };
  }
}

const steps = fc.array(
  fc.record({
    action: fc.constantFrom(
      ...(['logIn', 'logIn', 'logIn', 'wrongPassword', 'logOut', 'revoke', 'revokeAll', 'revokeOthers'] as const),
      ...(['grant', 'grant', 'restart', 'copy', 'hold', 'release'] as const),
    ),
    browser: fc.nat(BROWSERS - 1),
    other: fc.nat(BROWSERS - 1),
    instance: fc.nat(1),
    user: fc.nat(USERS.length - 1),
    flag: fc.boolean(),
    order: fc.nat(2),
    holdings: fc.record({ admin: fc.boolean(), orders: fc.subarray([0, 1, 2]) }),
  }),
  { minLength: 25, maxLength: 25 },
);
type Step = typeof steps extends fc.Arbitrary<(infer S)[]> ? S : never;

/** Takes each step in the applications and in the model. Every run has users of its own. */
class World {
  private static runs = 0;
  private readonly users = USERS.map((name) => `${name}${World.runs++}`);
  private readonly model = new AccessModel();
  private readonly browsers = Array.from({ length: BROWSERS }, () => ({
    jar: {} as Jar,
    cookies: new Map<string, string>(),
  }));
  private held: { answer: Promise<any>; expected: unknown }[] = [];

  constructor(
    private readonly apps: TestApp[],
    private readonly realm: TableRealm,
  ) {
    this.users.forEach((user, index) => this.setHoldings(user, { admin: index === 0, orders: [index] }));
  }

  async take({ action, browser, other, instance, flag, order, holdings, ...step }: Step) {
    const { model } = this;
    const { jar, cookies } = this.browsers[browser];
    const { manager, port } = this.apps[instance];
    const visitor = new Visitor(port, cookies);
    const user = this.users[step.user];
    switch (action) {
      case 'logIn':
        model.logIn(jar, user, flag);
        return expect(
          (await visitor.post('/auth/login', { username: user, password: PASSWORD, rememberMe: flag })).status,
        ).toBe(200);
      case 'wrongPassword':
        model.arrive(jar);
        return expect((await visitor.post('/auth/login', { username: user, password: 'typo' })).status).toBe(401);
      case 'logOut':
        model.logOut(jar);
        return expect((await visitor.post('/auth/logout')).status).toBe(200);
      case 'revokeAll':
        model.revokeAll(user);
        return manager.sessions.revokeAll(user);
      case 'revoke':
      case 'revokeOthers': {
        const login = model.arrive(jar);
        const handle = (await visitor.get('/handle')).text;
        if (!login) return expect(handle).toBe('');
        if (action === 'revoke') model.revoke(login);
        else model.revokeAll(login.user, login);
        return action === 'revoke'
          ? manager.sessions.revoke(handle)
          : manager.sessions.revokeAll(login.user, { except: handle });
      }
      case 'grant':
        this.setHoldings(user, holdings);
        return manager.clearCachedAuthorization(flag ? user : undefined);
      case 'restart':
        return this.dropSession(browser);
      case 'copy':
        this.browsers[other] = { jar: { ...jar }, cookies: new Map(cookies) };
        return flag && this.dropSession(other);
      case 'hold': {
        const arrived = new Promise<void>((resolve) => (onHeld = resolve));
        this.held.push({
          expected: model.view(model.arrive(jar), order),
          answer: visitor.copy().get(`/probe/${order}?held=1`),
        });
        return arrived;
      }
      case 'release':
        return this.release(visitor, jar);
    }
  }

  /** All browsers ask at once, half of them on each instance. */
  async compare({ instance, order }: Step) {
    const expected = this.browsers.map(({ jar }) => this.model.view(this.model.arrive(jar), order));
    const answers = this.browsers.map(({ cookies }, index) =>
      new Visitor(this.apps[(instance + index) % 2].port, cookies).get(`/probe/${order}`),
    );
    expect((await Promise.all(answers)).map(({ body }) => body)).toEqual(expected);
    return expected;
  }

  /** A request in flight is answered as of its start. */
  async release(visitor = this.apps[0].visitor(), jar: Jar = {}) {
    const held = this.held.splice(0);
    this.model.arrive(jar);
    await visitor.get('/release');
    for (const { answer, expected } of held) expect((await answer).body).toEqual(expected);
  }

  private dropSession(index: number) {
    const { jar, cookies } = this.browsers[index];
    if ((jar.token?.opened ?? 0) >= MAX_OPENED) return;
    jar.login = undefined;
    cookies.delete('shiro.sid');
  }

  private setHoldings(user: string, holdings: Holdings) {
    this.model.holdings.set(user, holdings);
    this.realm.accounts[user] = {
      roles: holdings.admin ? ['admin'] : [],
      permissions: holdings.orders.map((id) => `order:read:${id}`),
    };
  }
}

describeWithRedis('two instances', () => {
  it(
    'answer as the model does, through random logins, revocations and changes of grants',
    { timeout: 120_000 },
    async () => {
      const [redis, realm] = [await RedisServer.forTest(), new TableRealm({})];
      const start = (platform: 'express' | 'fastify') =>
        startApp(platform, {
          options: { realms: [realm], store: new RedisStore({ url: redis.url, timeout: 10_000 }) },
          controllers: [Probe],
          providers: [Checks],
        });
      const apps = [await start('express'), await start('fastify')];
      const seen = new Set<string>();

      const run = async (all: Step[]) => {
        const world = new World(apps, realm);
        try {
          for (const step of all) {
            await world.take(step);
            for (const { authenticated, admin } of await world.compare(step)) seen.add(`${authenticated} ${admin}`);
          }
        } finally {
          await world.release();
        }
      };
      await fc.assert(fc.asyncProperty(steps, run), { seed: 20_261, numRuns: 30, endOnFailure: true });
      // Logged-in and remembered callers, each with and without the role, and guests.
      expect([...seen].sort()).toEqual(['200 200', '200 403', '401 200', '401 401', '401 403']);
    },
  );
});
