import { Controller, Get, Inject, Post, Req, Res, Sse } from '@nestjs/common';
import { exec } from 'node:child_process';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { connect, createServer } from 'node:net';
import { connect as connectTls, createServer as createTlsServer } from 'node:tls';
import { MemoryStore, RequiresRoles, SecurityUtils, Subject } from 'nestjs-shiro';
import {
  BehaviorSubject,
  catchError,
  finalize,
  groupBy,
  map,
  mergeMap,
  Observable,
  retry,
  share,
  startWith,
  switchMap,
  Subject as Stream,
  take,
  timer,
} from 'rxjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { TableRealm } from '../support/accounts';
import { describeOnPlatforms, type TestApp } from '../support/app';
import { checkpoint, MINUTE, movableClock } from '../support/clock';
import { managerOf } from '../support/manager';
import { cookieOf, FaultyStore } from '../transports/support';

function who() {
  try {
    return SecurityUtils.getSubject().getPrincipal() ?? 'guest';
  } catch (error: any) {
    return error.code === 'SECURITY_MISCONFIGURED' ? 'nobody' : error.code;
  }
}

class Vault {
  @RequiresRoles('admin') open() {
    return 'opened';
  }
  @RequiresRoles('admin') async openLater() {
    return 'opened';
  }
}
const attempt = (open: () => unknown) => (async () => open())().catch((error) => error.getStatus());
const openNow = () => attempt(() => new Vault().open());
const openLater = () => attempt(() => new Vault().openLater());

async function subjects() {
  const manager = managerOf();
  return { admin: await manager.subjectFor('admin'), bob: await manager.subjectFor('bob') };
}

describe('a shared Observable', () => {
  const settings = new BehaviorSubject('on');

  it('runs operators, errors, completion and teardown as whoever subscribed', async () => {
    const { admin, bob } = await subjects();
    const seen: unknown[] = [];
    const note = () => void seen.push(who());
    const [ends, fails, stays] = [new Stream(), new Stream(), new Stream()];
    const subscription = bob.execute(() => {
      ends.pipe(map(note), finalize(note)).subscribe({ next: note, complete: note });
      fails.subscribe({ error: note });
      return stays.pipe(finalize(note)).subscribe();
    });
    admin.execute(() => [ends.next(1), ends.complete(), fails.error(1), subscription.unsubscribe()]);
    expect(seen).toEqual(Array(6).fill('bob'));
  });

  it.each<[string, (events: Stream<string>) => any]>([
    ['plainly', (events) => events],
    [
      'in groups',
      (events) =>
        events.pipe(
          groupBy((room) => room),
          mergeMap((group) => group),
        ),
    ],
    [
      'after a switch',
      (events) =>
        events.pipe(
          take(1),
          switchMap(() => events),
          startWith('start'),
        ),
    ],
    ['with a look at a setting', (events) => events.pipe(mergeMap(() => settings.pipe(take(1))))],
  ])('runs a subscription that nobody made as the emitter: %s', async (_, streamOf) => {
    const { admin, bob } = await subjects();
    const events = new Stream<string>();
    const seen: unknown[] = [];
    admin.execute(() => SecurityUtils.withoutSubject(() => streamOf(events).subscribe(() => seen.push(who()))));
    admin.execute(() => events.next('room'));
    bob.execute(() => events.next('room'));
    events.next('room');
    bob.execute(() => events.next('room'));
    expect(seen.slice(-3)).toEqual(['bob', 'nobody', 'bob']);
  });

  it("runs what lies above one user's share() as that user, and takes nothing else for one", async () => {
    const { admin, bob } = await subjects();
    const [events, notices] = [new Stream<void>(), new Stream<void>()];
    const seen: unknown[] = [];
    const own = events.pipe(
      map(() => seen.push(who())),
      share(),
    );
    const merged = new Observable((out) => {
      notices.subscribe(out);
      events.subscribe(() => seen.push(who()));
    });
    for (const stream of [own, own, merged]) bob.execute(() => stream.subscribe());
    admin.execute(() => (notices.subscribe(), events.next()));
    expect(seen).toEqual(['bob', 'bob']);
  });

  it('runs what lies above share() as its only subscriber, and as the emitter once another has joined', async () => {
    const { admin, bob } = await subjects();
    const events = new Stream<void>();
    const seen: unknown[] = [];
    const shared = events.pipe(map(who), share());
    const listen = () => shared.subscribe((above) => seen.push([above, who()]));
    admin.execute(listen);
    bob.execute(() => events.next());
    bob.execute(listen);
    events.next();
    expect(seen).toEqual([
      ['admin', 'admin'],
      ['nobody', 'admin'],
      ['nobody', 'bob'],
    ]);
  });

  it('keeps a share() with the tab that stays open, and does not hand it to the next user', async () => {
    const { admin, bob } = await subjects();
    const otherTab = (await subjects()).bob;
    const events = new Stream<void>();
    const seen: unknown[] = [];
    const shared = events.pipe(
      map(() => seen.push(who())),
      share(),
    );
    const firstTab = bob.execute(() => shared.subscribe());
    otherTab.execute(() => shared.subscribe()).unsubscribe();
    await otherTab.logout();
    events.next();
    admin.execute(() => shared.subscribe());
    firstTab.unsubscribe();
    events.next();
    expect(seen).toEqual(['bob', 'nobody']);
  });

  it("does not run two guests' share() as either", async () => {
    const manager = managerOf();
    const events = new Stream<void>();
    const seen: unknown[] = [];
    const shared = events.pipe(
      map(() => seen.push(who())),
      share(),
    );
    for (const guest of [manager.createSubject(), manager.createSubject()]) {
      await guest.getSession().setAttribute('cart', [7]);
      guest.execute(() => shared.subscribe());
    }
    events.next();
    expect(seen).toEqual(['nobody']);
  });

  it.each<[string, (make: () => any) => any]>([
    ['retry', (make) => make().pipe(retry())],
    ['a retry after a delay', (make) => make().pipe(retry({ delay: () => timer(1) }))],
    ['catchError', (make) => make().pipe(catchError((_, caught) => caught))],
    ['a retry below share()', (make) => make().pipe(share(), retry())],
    ['a new pipe', (make) => make().pipe(catchError(() => make()))],
  ])("does not become one caller's through %s", async (_, recovering) => {
    const { admin, bob } = await subjects();
    const events = new Stream<string>();
    const seen: unknown[] = [];
    const handle = (event: string) => {
      if (event === 'bad') throw new Error(event);
      seen.push(who());
    };
    recovering(() => events.pipe(map(handle))).subscribe(() => seen.push(who()));
    admin.execute(() => events.next('bad'));
    await vi.waitFor(() => expect(events.observed).toBe(true));
    bob.execute(() => events.next('good'));
    events.next('good');
    expect(seen).toEqual(['bob', 'bob', 'nobody', 'nobody']);
  });
});

describe('a connection', () => {
  const psk = { psk: Buffer.alloc(32, 1), identity: 'test' };
  const tls = { ciphers: 'PSK+HIGH', pskCallback: () => psk, checkServerIdentity: () => undefined };

  async function echoServer(secure: boolean) {
    const echo = (socket: any) => socket.on('error', () => {}).pipe(socket);
    const server = secure
      ? createTlsServer({ ciphers: tls.ciphers, pskCallback: () => psk.psk }, echo)
      : createServer(echo);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    return { host: '127.0.0.1', port: (server.address() as any).port };
  }

  it.each<[string, boolean, (address: any) => any]>([
    ['plain', false, (address) => connect(address)],
    ['TLS', true, (address) => connectTls({ ...address, ...tls })],
    [
      'upgraded to TLS',
      true,
      async (address) => {
        const socket = connect(address);
        await once(socket, 'connect');
        return connectTls({ socket, ...tls });
      },
    ],
  ])('that is %s gives its callbacks no caller, unless they are bound', async (_, secure, open) => {
    const { admin, bob } = await subjects();
    const address = await echoServer(secure);
    const socket = await admin.execute(async () => open(address));
    const seen = bob.execute(() =>
      Promise.all([
        new Promise((resolve) => socket.once('data', () => resolve(who()))),
        new Promise((resolve) =>
          socket.once(
            'data',
            new Subject().bind(() => resolve(who())),
          ),
        ),
        once(socket.end('ping'), 'data').then(who),
      ]),
    );
    expect(await seen).toEqual(['nobody', 'bob', 'bob']);
    socket.destroy();
  });

  it('of a child process stays with whoever started it', async () => {
    const { bob } = await subjects();
    expect(await bob.execute(() => new Promise((resolve) => exec('echo', () => resolve(who()))))).toBe('bob');
  });
});

describe('subject.bind', () => {
  it('passes on this, the arguments and the result, and refuses what it cannot bind', async () => {
    const { admin, bob } = await subjects();
    const bound = bob.bind(function (this: any, suffix: string) {
      return `${this.prefix}${who()}${suffix}`;
    });
    expect(admin.execute(() => bound.call({ prefix: '<' }, '>'))).toBe('<bob>');
    expect(() => new Subject().bind(who)).toThrow(/no current subject/);
    expect(() => bob.bind('who' as any)).toThrow(/takes a function/);
  });
});

describeOnPlatforms('the current caller', (start) => {
  /** `inBackground(fn)` runs `fn` from a timer that the request left running. */
  async function startWithJobs(options = {}) {
    const jobs: any[] = [];
    const events = new Stream<void>();
    const held = checkpoint();
    @Controller()
    class Jobs {
      constructor(@Inject(Subject) private readonly subject: Subject) {}
      @Post('job') job() {
        const tasks: (() => void)[] = [];
        const ticking = setInterval(() => tasks.shift()?.(), 1);
        onFinished.push(() => clearInterval(ticking));
        jobs.push({
          inBackground: (task: () => unknown) => new Promise((resolve) => tasks.push(() => resolve(task()))),
          kept: SecurityUtils.getSubject(),
          bound: this.subject.bind(who),
        });
      }
      @Get('held') async slow(@Req() request: any) {
        const closed = once(request.socket, 'close');
        await held.pass();
        if (request.query.hangUp) await closed.then(() => new Promise(setImmediate));
        const seen = [who(), await openNow()];
        jobs.push(seen);
        return seen;
      }
      @Get('progress') async progress(@Res() response: any) {
        const raw = response.raw ?? response;
        raw.write('started');
        await once(raw, 'close').then(() => new Promise(setImmediate));
        jobs.push(who());
      }
      @Sse('events') events() {
        return events.pipe(
          take(1),
          mergeMap(async () => ({ data: [who(), await openNow()] })),
        );
      }
      @Post('emit') emit() {
        events.next();
      }
    }
    const onFinished: (() => void)[] = [];
    onTestFinished(() => onFinished.forEach((stop) => stop()));
    const app = await start({ controllers: [Jobs], options });
    const startJob = async (visitor: Awaited<ReturnType<TestApp['login']>>, headers?: any) => {
      expect((await visitor.post('/job', {}, headers)).status).toBe(201);
      return jobs.pop();
    };
    return { ...app, startJob, jobs, events, held };
  }

  it('of an event stream is its subscriber, whoever emits and however long it is open', async () => {
    const clock = movableClock();
    const { login, visitor, events } = await startWithJobs();
    const [admin, bob] = [await login('admin'), await login('bob')];
    const streams = [admin, bob, visitor()].map((each) => each.get('/events'));
    await vi.waitFor(() => expect(events.observers).toHaveLength(3));
    clock.advance(10 * MINUTE);
    await admin.post('/emit');
    expect((await Promise.all(streams)).map(({ text }) => JSON.parse(/data: (.*)/.exec(text)![1]))).toEqual([
      ['admin', 'opened'],
      ['bob', 403],
      ['guest', 401],
    ]);
  });

  it("of an HTTP client's callbacks is whoever asked, on a reused connection too", async () => {
    const { admin, bob } = await subjects();
    const { port } = await start();
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const ask = () =>
      new Promise((resolve) =>
        get({ host: '127.0.0.1', port, agent }, (reply) => reply.resume().on('end', () => resolve(who()))),
      );
    expect(await Promise.all([admin.execute(ask), bob.execute(ask)])).toEqual(['admin', 'bob']);
    expect(await admin.execute(ask)).toBe('admin');
  });

  it('stays with work that a request left running until backgroundTimeout, and with a kept subject for good', async () => {
    const clock = movableClock();
    const { login, startJob } = await startWithJobs();
    const { inBackground, kept, bound } = await startJob(await login('admin'));
    const executed = await inBackground(() => new Subject().execute(() => new Subject().bind(who)));
    clock.advance(4.9 * MINUTE);
    expect([await inBackground(who), await inBackground(openNow), bound()]).toEqual(['admin', 'opened', 'admin']);
    clock.advance(0.2 * MINUTE);
    expect([await inBackground(who), await inBackground(openLater), bound()]).toEqual(['nobody', 500, 'nobody']);
    await expect(inBackground(async () => new Vault().open())).rejects.toThrow(/backgroundTimeout/);
    expect([kept.hasRole('admin'), kept.bind(who)(), executed()]).toEqual([true, 'admin', 'admin']);
  });

  it('ends with the request under backgroundTimeout: 0, but not for a client that hangs up', async () => {
    const { login, startJob, port, held, jobs, manager } = await startWithJobs({ backgroundTimeout: 0 });
    const admin = await login('admin');
    expect(await (await startJob(admin)).inBackground(who)).toBe('nobody');

    const socket = connect(port, '127.0.0.1');
    socket.write(
      `GET /held?hangUp=1 HTTP/1.1\r\nHost: a\r\nCookie: shiro.sid=${admin.cookies.get('shiro.sid')}\r\n\r\n`,
    );
    await held.reached;
    await manager.clearCachedAuthorization();
    socket.destroy();
    held.release();
    await vi.waitFor(() => expect(jobs).toEqual([['admin', 'opened']]));
  });

  it('stays with a handler whose client hangs up after the first byte', async () => {
    const { login, port, jobs } = await startWithJobs({ backgroundTimeout: 0 });
    const headers = cookieOf(await login('admin'));
    get({ host: '127.0.0.1', port, path: '/progress', headers, agent: false }, (reply) => reply.destroy());
    await vi.waitFor(() => expect(jobs).toEqual(['admin']));
  });

  it.each([-1, 1.5, '5m'])('refuses the backgroundTimeout %o', async (backgroundTimeout: any) => {
    await expect(start({ options: { backgroundTimeout } })).rejects.toThrow(/backgroundTimeout must be/);
  });

  it('of a request in flight stays as it came', async () => {
    const { login, manager, held } = await startWithJobs();
    const answer = (await login('admin')).get('/held');
    await held.reached;
    await manager.sessions.revokeAll('admin');
    await manager.clearCachedAuthorization();
    held.release();
    expect((await answer).body).toEqual(['admin', 'opened']);
  });

  it.each<[string, (app: TestApp, admin: any) => unknown]>([
    ['a logout', (_, admin) => admin.post('/auth/logout')],
    ['revokeAll', ({ manager }) => manager.sessions.revokeAll('admin')],
    ['revoke', async ({ manager }) => manager.sessions.revoke((await manager.sessions.list('admin'))[0].handle)],
    ['a login past maxPerUser', ({ login }) => login('admin')],
  ])('of work left running is a guest after %s', async (_, end) => {
    const app = await startWithJobs({ session: { maxPerUser: 1 } });
    const admin = await app.login('admin');
    const [job, other] = [await app.startJob(admin), await app.startJob(await app.login('alice'))];
    await end(app, admin);
    expect([await job.inBackground(who), await job.inBackground(openNow), await job.inBackground(openLater)]).toEqual([
      'guest',
      401,
      401,
    ]);
    expect([job.kept.hasRole('admin'), await other.inBackground(() => new Subject().hasRole('staff'))]).toEqual([
      true,
      true,
    ]);
  });

  it('of work that a login without a session left running is a guest after revokeAll, and only after', async () => {
    const { visitor, manager, startJob } = await startWithJobs({ filterChain: { '/**': 'authcBasic' } });
    await manager.sessions.revokeAll('admin');
    const { inBackground } = await startJob(visitor(), { authorization: `Basic ${btoa('admin:correct horse')}` });
    await manager.sessions.revokeAll('bob');
    expect(await inBackground(openNow)).toBe('opened');
    await manager.sessions.revokeAll('admin', { realm: 'table' });
    expect(await inBackground(openLater)).toBe(401);
  });

  it.each([['admin'], []])(
    'of work left running holds no grants that were cleared (%o), until they are loaded anew',
    async (...whose) => {
      const { login, manager, realm, startJob } = await startWithJobs();
      const { inBackground } = await startJob(await login('admin'));
      await manager.clearCachedAuthorization('bob');
      expect(await inBackground(openNow)).toBe('opened');

      await manager.clearCachedAuthorization(...whose);
      expect(await inBackground(() => Promise.all([openNow(), openLater(), who()]))).toEqual([403, 'opened', 'admin']);
      expect(await inBackground(openNow)).toBe('opened');

      realm.accounts.admin.roles = [];
      await manager.clearCachedAuthorization(...whose);
      expect([await inBackground(openLater), await inBackground(openNow)]).toEqual([403, 403]);
    },
  );

  it('of work left running is refused without an unhandled rejection, when its promise is dropped', async () => {
    const unhandled = vi.fn();
    process.on('unhandledRejection', unhandled);
    onTestFinished(() => void process.off('unhandledRejection', unhandled));
    const { login, manager, realm, startJob } = await startWithJobs();
    const admin = await login('admin');
    const { inBackground } = await startJob(admin);
    const drop = () => inBackground(() => void new Vault().openLater());
    realm.accounts.admin.roles = [];
    await manager.clearCachedAuthorization();
    await drop();
    await admin.post('/auth/logout');
    await drop();
    expect(await inBackground(openLater)).toBe(401);
    expect(unhandled).not.toHaveBeenCalled();
  });

  it('of work left running meets an outage as a 503, and recovers', async () => {
    const [store, realm] = [new FaultyStore(), new TableRealm()];
    const { login, manager, startJob } = await startWithJobs({ store, realms: [realm] });
    const { inBackground } = await startJob(await login('admin'));
    for (const part of [store, realm]) {
      await manager.clearCachedAuthorization();
      part.down = true;
      expect([await inBackground(openLater), await inBackground(openLater)]).toEqual([503, 503]);
      part.down = false;
      expect(await inBackground(openLater)).toBe('opened');
    }
  });

  it('of work left running is a guest once too much has changed to tell', async () => {
    const { login, manager, startJob } = await startWithJobs({ store: new MemoryStore() });
    const admin = await login('admin');
    const { inBackground } = await startJob(admin);
    await admin.post('/auth/logout');
    for (let user = 0; user <= 50_000; user++) await manager.clearCachedAuthorization(user);
    expect(await inBackground(who)).toBe('guest');
  });
});
