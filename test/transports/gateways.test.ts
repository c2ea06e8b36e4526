import { Catch, Injectable, UseFilters, UseGuards } from '@nestjs/common';
import { WsAdapter } from '@nestjs/platform-ws';
import { MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  CurrentPrincipal,
  NoSessionTouch,
  Public,
  RequiresAuthentication,
  RequiresPermissions,
  RequiresRoles,
  ShiroError,
  Subject,
} from 'nestjs-shiro';
import { map, timer } from 'rxjs';
import { io } from 'socket.io-client';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { WebSocket } from 'ws';
import { TableRealm, tokenOf } from '../support/accounts';
import { type AppSetup, startApp } from '../support/app';
import { checkpoint, MINUTE, movableClock } from '../support/clock';
import { bearer, cookieOf, FaultyStore, Inbox, KeyRealm } from './support';

const reply = (data: unknown) => ({ event: 'reply', data: data ?? null });

@Injectable()
class Seen {
  readonly log: unknown[] = [];
}

@Injectable()
class OwnGuard {
  constructor(private readonly subject: Subject) {}

  canActivate() {
    return this.subject.hasRole('staff');
  }
}

const pipe = { transform: vi.fn((value) => value) };

// socket.io's client gives up when the moved clock passes its heartbeat.
@WebSocketGateway({ pingInterval: 60 * MINUTE })
class Chat {
  constructor(
    private readonly subject: Subject,
    private readonly seen: Seen,
  ) {}

  @SubscribeMessage('who')
  who(@CurrentPrincipal() principal: unknown) {
    return reply(principal);
  }

  @Public()
  @SubscribeMessage('echo')
  echo(@MessageBody() data: unknown) {
    this.seen.log.push(data);
    return reply(data);
  }

  @RequiresRoles('admin')
  @SubscribeMessage('admin')
  admin(@MessageBody(pipe) data: unknown) {
    return reply(data);
  }

  @RequiresPermissions('order:update:{id}')
  @SubscribeMessage('update')
  async update(@MessageBody('id') id: number) {
    return reply(id);
  }

  @SubscribeMessage('later')
  later() {
    return timer(1).pipe(map(() => reply(this.subject.checkRole('staff') ?? this.subject.getPrincipal())));
  }

  @UseGuards(OwnGuard)
  @SubscribeMessage('guarded')
  guarded() {
    return reply('in');
  }

  @NoSessionTouch()
  @SubscribeMessage('poll')
  poll() {
    return reply(this.subject.getPrincipal());
  }

  @Public()
  @SubscribeMessage('login')
  async login() {
    await this.subject.login(tokenOf('admin'));
    return reply(this.subject.getPrincipal());
  }
}

@WebSocketGateway()
class Greeter {
  constructor(
    private readonly subject: Subject,
    private readonly seen: Seen,
  ) {}

  handleConnection() {
    this.seen.log.push(`hello ${this.subject.getPrincipal()}`);
  }

  handleDisconnect() {
    this.seen.log.push(`bye ${this.subject.getPrincipal()}`);
  }

  @SubscribeMessage('echo')
  echo(@MessageBody() data: unknown) {
    this.seen.log.push(data);
    return reply(data);
  }
}

@WebSocketGateway()
class StaffOnly extends Greeter {
  @RequiresRoles('staff')
  async handleConnection() {
    super.handleConnection();
  }
}

type Kind = 'socket.io' | 'ws';

/** What `ask` gives is the data of a reply, or `{ exception }`. */
function connect(kind: Kind, port: number, headers: Record<string, string> = {}, auth: object = {}) {
  const inbox = new Inbox();
  const receive = (event: string, data: unknown) => inbox.put(event === 'exception' ? { exception: data } : data);
  let send: (event: string, data?: unknown) => unknown;
  let close: () => unknown;
  let closed: Promise<unknown>;
  if (kind === 'ws') {
    const socket = new WebSocket(`ws://127.0.0.1:${port}/?${new URLSearchParams({ ...auth })}`, { headers });
    const open = new Promise((resolve) => socket.on('open', resolve));
    socket.on('message', (text) => receive(...(Object.values(JSON.parse(String(text))) as [string, unknown])));
    send = (event, data) => open.then(() => socket.send(JSON.stringify({ event, data })));
    close = () => socket.terminate();
    closed = new Promise((resolve) => socket.on('close', resolve).on('error', resolve));
  } else {
    const options = { transports: ['websocket'], extraHeaders: headers, auth, forceNew: true, reconnection: false };
    const socket = io(`http://127.0.0.1:${port}`, options).onAny(receive);
    send = (event, data) => socket.emit(event, data);
    close = () => socket.close();
    closed = new Promise((resolve) => socket.on('disconnect', resolve));
  }
  onTestFinished(() => void close());
  return { inbox, send, close, closed, ask: (event: string, data?: unknown) => (send(event, data), inbox.take()) };
}

const denied = (code: string, more = {}) => ({ exception: expect.objectContaining({ code, ...more }) });

describe.each([
  ['socket.io', 'express'],
  ['socket.io', 'fastify'],
  ['ws', 'express'],
  ['ws', 'fastify'],
] as const)('a %s gateway on %s', (kind, platform) => {
  async function start(options: AppSetup['options'] = {}, gateway: any = Chat) {
    const started = await startApp(platform, {
      options,
      providers: [gateway, Seen],
      configure: (app) => kind === 'ws' && app.useWebSocketAdapter(new WsAdapter(app)),
    });
    const open = (headers?: Record<string, string>, auth?: object) => connect(kind, started.port, headers, auth);
    const openAs = async (name: string, headers = {}) => open({ ...cookieOf(await started.login(name)), ...headers });
    return { ...started, open, openAs, log: started.app.get(Seen).log };
  }

  it('keeps the subjects of parallel sockets apart', async () => {
    const { open, openAs } = await start();
    const sockets = [await openAs('alice'), open(), await openAs('admin')];
    expect(await Promise.all(sockets.map(({ ask }) => ask('who')))).toEqual(['alice', null, 'admin']);
  });

  it('denies before pipes, with an exception event', async () => {
    const { open, openAs } = await start();
    pipe.transform.mockClear();
    expect(await open().ask('admin', 1)).toEqual({
      exception: {
        status: 'error',
        statusCode: 401,
        error: 'Unauthorized',
        code: 'UNAUTHENTICATED',
        message: 'Authentication is required.',
        cause: { pattern: 'admin' },
      },
    });
    expect(await (await openAs('alice')).ask('admin', 1)).toEqual(denied('UNAUTHORIZED', { statusCode: 403 }));
    expect(pipe.transform).not.toHaveBeenCalled();
    expect(await (await openAs('admin')).ask('admin', 1)).toBe(1);
  });

  it('fills a placeholder from the message', async () => {
    const alice = await (await start()).openAs('alice');
    expect(await alice.ask('update', { id: 7 })).toBe(7);
    for (const id of [8, '*', undefined]) expect(await alice.ask('update', { id })).toEqual(denied('UNAUTHORIZED'));
  });

  it("gives the subject to an Observable and to the application's guard", async () => {
    const { openAs } = await start();
    const [alice, bob] = [await openAs('alice'), await openAs('bob')];
    expect(await alice.ask('later')).toBe('alice');
    expect(await bob.ask('later')).toEqual(denied('UNAUTHORIZED'));
    expect(await alice.ask('guarded')).toBe('in');
  });

  it('denies the next message after a revocation, or a change of grants', async () => {
    const { openAs, manager, realm } = await start();
    const admin = await openAs('admin');
    expect(await admin.ask('admin', 1)).toBe(1);
    realm.accounts.admin.roles = [];
    await manager.clearCachedAuthorization('admin');
    expect(await admin.ask('admin', 1)).toEqual(denied('UNAUTHORIZED'));
    await manager.sessions.revokeAll('admin');
    expect(await admin.ask('admin', 1)).toEqual(denied('UNAUTHENTICATED', { reason: 'revoked' }));
  });

  it('reads the store a few times for a burst of messages, and answers them in order', async () => {
    const clock = movableClock();
    const store = new FaultyStore();
    const alice = await (await start({ store })).openAs('alice');
    expect(await alice.ask('who')).toBe('alice');
    clock.advance(2 * MINUTE);
    const [read, update] = [vi.spyOn(store, 'read'), vi.spyOn(store, 'updateSession')];
    update.mockImplementation(() => new Promise(() => {}));
    store.delays = Array(2000).fill(20);
    const sent = [...Array(2000).keys()];
    for (const number of sent) alice.send('echo', number);
    expect(await Promise.all(sent.map(() => alice.inbox.take()))).toEqual(sent);
    expect(read.mock.calls.length).toBeLessThan(200);
    expect(update).toHaveBeenCalledTimes(1);
  });

  it('never answers a message from a read that began before it came', async () => {
    const store = new FaultyStore();
    const { openAs, manager } = await start({ store });
    const admin = await openAs('admin');
    expect(await admin.ask('admin', 0)).toBe(0);
    const answer = checkpoint();
    const read = store.read.bind(store);
    vi.spyOn(store, 'read').mockImplementationOnce(async (...args) => {
      const result = await read(...args);
      return answer.pass().then(() => result);
    });
    admin.send('admin', 1);
    await answer.reached;
    await manager.sessions.revokeAll('admin');
    admin.send('admin', 2);
    await new Promise((resolve) => setTimeout(resolve, 50));
    answer.release();
    expect([await admin.inbox.take(), await admin.inbox.take()]).toEqual(
      expect.arrayContaining([1, denied('UNAUTHENTICATED')]),
    );
  });

  it("keeps one message's login from the others of its burst", async () => {
    const store = new FaultyStore();
    const alice = await (await start({ store })).openAs('alice');
    store.delays = [50, 50];
    for (const event of ['who', 'login', 'later', 'who']) alice.send(event);
    const replies = await Promise.all([1, 2, 3, 4].map(() => alice.inbox.take()));
    expect(replies.sort()).toEqual(['admin', 'alice', 'alice', 'alice']);
  });

  it('uses the cookie for our own origin and trusted ones only', async () => {
    const { openAs, port, logger } = await start({ csrf: { trustedOrigins: ['https://app.example'] } });
    const from = async (origin: string) => (await openAs('alice', { origin })).ask('who');
    expect(await from(`http://127.0.0.1:${port}`)).toBe('alice');
    expect(await from('https://app.example')).toBe('alice');
    expect(await from('https://other.example')).toBe(null);
    expect(await from('null')).toBe(null);
    expect(logger.text('debug')).toContain('csrf.trustedOrigins');
  });

  it('checks the origin under csrf: false too', async () => {
    const { openAs } = await start({ csrf: false });
    expect(await (await openAs('alice', { origin: 'https://other.example' })).ask('who')).toBe(null);
  });

  it('takes the session header from any origin', async () => {
    const { open, login } = await start({ session: { header: true } });
    const header = { 'X-Session-Id': (await login('alice')).cookies.get('shiro.sid')! };
    expect(await open({ ...header, origin: 'https://other.example' }).ask('who')).toBe('alice');
    if (kind === 'socket.io') expect(await open({}, header).ask('who')).toBe('alice');
  });

  it('holds requireAuthentication, which being remembered does not meet', async () => {
    const { open, openAs, login } = await start({ requireAuthentication: true });
    const remembered = open(cookieOf((await login('bob', { rememberMe: true })).copy('shiro.remember')));
    expect(await open().ask('who')).toEqual(denied('UNAUTHENTICATED'));
    expect(await remembered.ask('who')).toEqual(denied('UNAUTHENTICATED'));
    expect(await remembered.ask('admin')).toEqual(denied('UNAUTHORIZED'));
    expect(await open().ask('echo', 1)).toBe(1);
    expect(await (await openAs('bob')).ask('who')).toBe('bob');
  });

  it('keeps two applications with one gateway apart', async () => {
    const [strict, lax] = [await start({ requireAuthentication: true }), await start()];
    expect(await strict.open().ask('who')).toEqual(denied('UNAUTHENTICATED'));
    expect(await lax.open(cookieOf(await strict.login('alice'))).ask('who')).toBe(null);
  });

  it('keeps a login to its message', async () => {
    const guest = (await start()).open();
    expect(await guest.ask('login')).toBe('admin');
    expect(await guest.ask('who')).toBe(null);
  });

  it('extends the session with each message, unless told not to', async () => {
    const clock = movableClock();
    const alice = await (await start({ session: { timeout: 10 * MINUTE } })).openAs('alice');
    const answers = [];
    for (const event of ['who', 'who', 'poll', 'poll']) {
      clock.advance(6 * MINUTE);
      answers.push(await alice.ask(event));
    }
    expect(answers).toEqual(['alice', 'alice', 'alice', null]);
  });

  it('answers an outage with a 503, and keeps a public handler working', async () => {
    const store = new FaultyStore();
    const alice = await (await start({ store })).openAs('alice');
    store.down = true;
    const answer = await alice.ask('who');
    expect(answer).toEqual(denied('SECURITY_UNAVAILABLE', { statusCode: 503 }));
    expect(JSON.stringify(answer)).not.toContain('store.internal');
    expect(await alice.ask('echo', 1)).toBe(1);
  });

  it("logs in with the hook's token at every message", async () => {
    const keys = new KeyRealm();
    const { open, openAs } = await start({
      realms: [new TableRealm(), keys],
      transports: { ws: ({ auth, url }) => bearer(auth.key ?? /key=([\w-]+)/.exec(url)?.[1]) },
    });
    const alice = open({}, { key: 'key-alice' });
    expect(await alice.ask('who')).toBe('alice');
    delete keys.accounts.alice;
    expect(await alice.ask('who')).toEqual(denied('INVALID_CREDENTIALS'));
    expect(await (await openAs('bob')).ask('who')).toBe('bob');
  });

  it('runs hooks and messages in order, each with the subject, however slow the store is', async () => {
    const store = new FaultyStore();
    const { open, login, log } = await start({ store }, Greeter);
    const headers = cookieOf(await login('alice'));
    store.delays = [60, 30];
    const alice = open(headers);
    alice.send('echo', 1);
    await alice.ask('echo', 2);
    await alice.inbox.take();
    alice.close();
    await expect.poll(() => log, { timeout: 10_000 }).toEqual(['hello alice', 1, 2, 'bye alice']);
  });

  it('closes a socket that handleConnection denies, and drops what it sent', async () => {
    const store = new FaultyStore();
    await start({}, Greeter);
    const { open, openAs, login, log } = await start({ store }, StaffOnly);
    const headers = cookieOf(await login('bob'));
    store.delays = [50];
    const bob = open(headers);
    expect(await bob.ask('echo', 'from bob')).toEqual(denied('UNAUTHORIZED'));
    await bob.closed;
    expect(await (await openAs('alice')).ask('echo', 'from alice')).toBe('from alice');
    expect(log.filter((line: string) => line !== 'bye bob')).toEqual(['hello alice', 'from alice']);
  });

  it("leaves a denial to the gateway's own filter", async () => {
    @Catch(ShiroError)
    class OwnFilter {
      catch(error: ShiroError, host: any) {
        const [client] = host.getArgs();
        if (kind === 'ws') client.send(JSON.stringify(reply(error.code)));
        else client.emit('reply', error.code);
      }
    }
    @WebSocketGateway()
    @UseFilters(OwnFilter)
    @RequiresAuthentication()
    class Filtered {
      @SubscribeMessage('any')
      any() {}
    }
    expect(await (await start({}, Filtered)).open().ask('any')).toBe('UNAUTHENTICATED');
  });

  it('applies the decorator of a gateway that only pushes to its connections', async () => {
    @WebSocketGateway()
    @RequiresAuthentication()
    class PushOnly {
      afterInit() {}
      handleConnection() {}
    }
    const guest = (await start({}, PushOnly)).open();
    expect(await guest.inbox.take()).toEqual(denied('UNAUTHENTICATED'));
    await guest.closed;
  });

  it('applies errors.format', async () => {
    const { open } = await start({ errors: { format: ({ code }) => ({ why: code }) } });
    expect((await open().ask('admin')).exception).toMatchObject({ status: 'error', why: 'UNAUTHENTICATED' });
  });
});

it('reads the cookie of a polling socket.io client', async () => {
  const { port, login } = await startApp('express', { providers: [Chat, Seen] });
  const socket = io(`http://127.0.0.1:${port}`, {
    transports: ['polling'],
    extraHeaders: cookieOf(await login('bob')),
  });
  onTestFinished(() => void socket.close());
  expect(await new Promise((resolve) => socket.on('reply', resolve).emit('who'))).toBe('bob');
});

it('closes a socket whose waiting messages pass the limit', async () => {
  const store = new FaultyStore();
  const { app, port, login } = await startApp('express', {
    options: { store },
    providers: [Chat, Seen],
    // As in the releases of Nest that have no limit of their own.
    configure: (app) => app.useWebSocketAdapter(new WsAdapter(app, { maxConcurrentMessages: Infinity })),
  });
  const alice = connect('ws', port, cookieOf(await login('alice')));
  expect(await alice.ask('who')).toBe('alice');
  vi.spyOn(store, 'read').mockImplementationOnce(() => new Promise(() => {}));
  for (let number = 0; number <= 50_000; number++) alice.send('echo', number);
  expect(await alice.inbox.take()).toEqual(denied('SECURITY_UNAVAILABLE'));
  await alice.closed;
  expect(app.get(Seen).log).toEqual([]);
});
