import { Controller, Get, Post } from '@nestjs/common';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { CurrentPrincipal, MemoryStore, type ShiroModuleOptions, Subject } from 'nestjs-shiro';
import { io } from 'socket.io-client';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { PASSWORD } from '../support/accounts';
import { describeOnPlatforms } from '../support/app';
import { checkpoint, MINUTE, movableClock } from '../support/clock';
import type { Visitor } from '../support/http';

const SID = 'shiro.sid';
const REMEMBER = 'shiro.remember';
let beforeStop = checkpoint();

@Controller()
class Notes {
  constructor(private readonly subject: Subject) {}

  @Post('note') note() {
    return this.subject.getSession().setAttribute('note', 1);
  }
  @Get('notes') notes() {
    return this.subject.getSession().getAttributeNames();
  }
  @Post('stop') async stop() {
    await beforeStop.pass();
    await this.subject.getSession().stop();
  }
}

@WebSocketGateway()
class WhoGateway {
  @SubscribeMessage('who') who(@CurrentPrincipal() principal: unknown) {
    return { principal: principal ?? null };
  }
}

const all = (name: string, ...holders: Visitor[]) => ({
  cookie: holders.map(({ cookies }) => `${name}=${cookies.get(name)}`).join('; '),
});
const who = async (client: Visitor, headers?: Record<string, string>) =>
  (await client.get('/auth/who', headers)).body.principal;

describeOnPlatforms('cookies', (startApp) => {
  const start = (options: Partial<ShiroModuleOptions> = {}) => startApp({ controllers: [Notes], options });

  describe.each([SID, REMEMBER])('several named %s', (name) => {
    const startWithUsers = async (...names: string[]) => {
      const app = await start();
      return { ...app, users: await Promise.all(names.map((each) => app.login(each, { rememberMe: true }))) };
    };

    it('give the live one, in either order', async () => {
      const { visitor, users } = await startWithUsers('bob', 'alice');
      await users[0].copy().post('/auth/logout');
      expect(await who(visitor(), all(name, ...users))).toBe('alice');
      expect(await who(visitor(), all(name, ...users.toReversed()))).toBe('alice');
    });

    it('give a guest when they are of two users', async () => {
      const { visitor, users } = await startWithUsers('bob', 'alice');
      expect(await who(visitor(), all(name, ...users))).toBe(null);
      expect(await who(visitor(), all(name, ...users.toReversed()))).toBe(null);
      expect(await who(users[1].copy(name))).toBe('alice');
    });

    it('give the user when they agree', async () => {
      const { visitor, users } = await startWithUsers('alice', 'alice');
      expect(await who(visitor(), all(name, ...users))).toBe('alice');
    });

    it.each(['/auth/logout', '/auth/login', '/note'])('of two users all end at %s', async (path) => {
      const { visitor, users } = await startWithUsers('bob', 'alice');
      await visitor().post(path, { username: 'admin', password: PASSWORD }, all(name, ...users));
      expect(await Promise.all(users.map((user) => who(user)))).toEqual([null, null]);
    });

    it("cannot push the browser's own out of sight", async () => {
      const { visitor, users } = await startWithUsers('bob', 'alice');
      const padding = Array.from({ length: 20 }, (_, index) => `${name}=${String(index).padStart(45, 'a')}`);
      const cookie = [all(name, users[0]).cookie, ...padding, all(name, users[1]).cookie].join('; ');
      expect(await who(visitor(), { cookie })).toBe(null);
    });
  });

  it("let no guest's session displace a login, or hand it attributes", async () => {
    const { visitor, login } = await start();
    const [alice, planted, browser] = [await login('alice'), visitor(), visitor()];
    await planted.post('/note');
    expect(await who(visitor(), all(SID, planted, alice))).toBe('alice');
    await browser.post('/auth/login', { username: 'alice', password: PASSWORD }, all(SID, planted, alice));
    expect([await who(browser), (await browser.get('/notes')).body]).toEqual(['alice', []]);
  });

  it('cost one read of the store when there is one of each', async () => {
    const store = new MemoryStore();
    const alice = await (await start({ store })).login('alice', { rememberMe: true });
    await who(alice);
    const [read, list] = [vi.spyOn(store, 'read'), vi.spyOn(store, 'listSessions')];
    await who(alice);
    expect([read.mock.calls.length, list.mock.calls.length]).toEqual([1, 0]);
  });

  it('count in the same way on a socket, also from a wildcard origin', async () => {
    const { port, login } = await startApp({
      providers: [WhoGateway],
      options: { csrf: { trustedOrigins: ['https://*.harbor.test'] } },
    });
    const [gone, alice, bob] = [await login('admin'), await login('alice'), await login('bob')];
    await gone.copy().post('/auth/logout');
    const ask = async (extraHeaders: Record<string, string>) => {
      const socket = io(`http://127.0.0.1:${port}`, { transports: ['websocket'], forceNew: true, extraHeaders });
      onTestFinished(() => void socket.close());
      return (await socket.emitWithAck('who')).principal;
    };
    expect([await ask(all(SID, gone, alice)), await ask(all(SID, bob, alice))]).toEqual(['alice', null]);
    expect(await ask({ ...all(SID, alice), origin: 'https://north.harbor.test' })).toBe('alice');
    expect(await ask({ ...all(SID, alice), origin: 'https://northharbor.test' })).toBe(null);
  });

  describe('from before a login', () => {
    async function overtake() {
      const app = await start();
      const browser = app.visitor();
      await browser.post('/note');
      const late = browser.copy();
      await app.login('alice', { as: browser });
      return { ...app, browser, late };
    }
    const cookiesSetFor = async (client: Visitor) => (await client.copy().post('/note')).headers['set-cookie'] ?? [];

    it('open nothing, and get no cookie in its place', async () => {
      const { late, browser, login } = await overtake();
      expect(await late.copy().status('/note', 'POST')).toBe(201);
      expect([await cookiesSetFor(late), await who(late), await who(browser)]).toEqual([[], null, 'alice']);
      await login('alice', { as: browser });
      expect(await cookiesSetFor(late)).toEqual([]);
    });

    it('start a session again after the logout', async () => {
      const { late, browser } = await overtake();
      const loggedOut = browser.copy();
      await browser.post('/auth/logout');
      expect([(await cookiesSetFor(late)).length, (await cookiesSetFor(loggedOut)).length]).toEqual([1, 1]);
    });

    it('start a session again after a minute, as expired ones do', async () => {
      const clock = movableClock();
      const { late, browser } = await overtake();
      clock.advance(MINUTE + 1);
      expect(await cookiesSetFor(late)).toHaveLength(1);
      clock.advance(60 * MINUTE);
      expect(await cookiesSetFor(browser)).toHaveLength(1);
    });

    it('do not remove the new remember-me cookie', async () => {
      const { login } = await start();
      const browser = await login('alice', { rememberMe: true });
      const late = browser.copy(REMEMBER);
      await login('alice', { as: browser, rememberMe: true });
      const { body, headers } = await late.get('/auth/who');
      expect([body.principal, headers['set-cookie']]).toEqual([null, undefined]);
    });

    it('do not remove the new session cookie by stopping the old session', async () => {
      const { visitor, login } = await start();
      const browser = visitor();
      await browser.post('/note');
      beforeStop = checkpoint();
      const stopping = browser.post('/stop');
      await beforeStop.reached;
      await login('alice', { as: browser });
      beforeStop.release();
      await stopping;
      expect(await who(browser)).toBe('alice');
    });
  });

  describe('options', () => {
    const linesOf = async (options: Partial<ShiroModuleOptions>) => {
      const browser = (await start(options)).visitor();
      const login = await browser.post('/auth/login', { username: 'bob', password: PASSWORD, rememberMe: true });
      return [...login.headers['set-cookie']!, ...(await browser.post('/auth/logout')).headers['set-cookie']!];
    };

    it('partition every cookie, also to remove it', async () => {
      const lines = await linesOf({ session: { cookie: { partitioned: true } } });
      expect(lines).toEqual(Array(4).fill(expect.stringMatching(/Secure; Partitioned/)));
    });

    it('hand down no scope that would make browsers drop the remember-me cookie', async () => {
      const session = { cookie: { domain: 'example.test', path: '/auth', secure: false } };
      const [, host] = await linesOf({ session, rememberMe: { cookie: { name: '__Host-r' } } });
      expect(host).toMatch(/^__Host-r=[^;]+; Max-Age=\d+; Path=\/; HttpOnly; Secure; SameSite=Lax$/);
      const [, none] = await linesOf({ session, rememberMe: { cookie: { sameSite: 'none' } } });
      expect(none).toMatch(/Domain=example.test; Path=\/auth; HttpOnly; Secure; SameSite=None/);
    });

    it.each([
      [{ session: { cookie: { partitioned: true, secure: false } } }, /session.cookie needs secure/],
      [
        { session: { cookie: { sameSite: 'none' } }, rememberMe: { cookie: { secure: false } } },
        /rememberMe.cookie, with what it takes from session.cookie, needs secure/,
      ],
    ] as const)('stop the boot at %j', async (options, message) => {
      await expect(async () => start(options)).rejects.toThrow(message);
    });
  });
});
