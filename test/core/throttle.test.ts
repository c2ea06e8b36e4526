import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { MemoryStore, type SecurityManager, type SecurityStore, UsernamePasswordToken } from 'nestjs-shiro';
import { RedisStore } from 'nestjs-shiro/redis';
import { CreateShiroStore, TypeOrmStore } from 'nestjs-shiro/typeorm';
import { describe, expect, it, vi } from 'vitest';
import { PATIENT } from '../store/helpers';
import { PASSWORD, TableRealm, tokenOf } from '../support/accounts';
import { describeOnPlatforms } from '../support/app';
import { checkpoint, MINUTE, movableClock } from '../support/clock';
import { describeOnDatabases } from '../support/databases';
import { managerOf } from '../support/manager';
import { describeWithRedis, RedisServer } from '../support/redis';

const wrong = (name: string) => new UsernamePasswordToken(name, 'wrong');
const statusOf = (manager: SecurityManager, token: UsernamePasswordToken, address = 'a') =>
  manager
    .createSubject({ address })
    .login(token, { session: false })
    .then(
      () => 200,
      (error) => error.getStatus(),
    );
const statuses = async (manager: SecurityManager, tokens: UsernamePasswordToken[], address?: string) => {
  const result = [];
  for (const token of tokens) result.push(await statusOf(manager, token, address));
  return result;
};
const tally = (all: number[]) => Object.fromEntries(all.map((one) => [one, all.filter((each) => each === one).length]));

/** Has `pause` hold up each lookup of an account. */
function slowed(realm: TableRealm, pause: () => Promise<unknown>) {
  const lookUp = realm.doGetAuthenticationInfo.bind(realm);
  realm.doGetAuthenticationInfo = (token) => pause().then(() => lookUp(token));
  return realm;
}

function onInstances(storesOf: () => Promise<() => SecurityStore>) {
  const start = async () => {
    const storeOf = await storesOf();
    const realm = slowed(new TableRealm(), () => sleep(30));
    const throttle = { maxAttempts: 3, maxAttemptsPerAccount: 5 };
    const managers = Array.from({ length: 4 }, () => managerOf({ realms: [realm], store: storeOf(), throttle }));
    const burst = async (token: UsernamePasswordToken, addressOf: (index: number) => string = () => 'a') =>
      tally(await Promise.all(Array.from({ length: 40 }, (_, i) => statusOf(managers[i % 4], token, addressOf(i)))));
    return { realm, managers, burst };
  };

  it('refuses none of many parallel right passwords, even one failure short of the limit', async () => {
    const { managers, burst } = await start();
    await statuses(managers[0], [wrong('alice'), wrong('alice')]);
    expect([await burst(tokenOf('alice')), await burst(tokenOf('alice'), String)]).toEqual([{ 200: 40 }, { 200: 40 }]);
  });

  it('judges no more parallel guesses than the limits allow', async () => {
    const { realm, burst } = await start();
    expect([await burst(wrong('alice')), realm.calls.authentication]).toEqual([{ 401: 3, 429: 37 }, 3]);
    expect([await burst(wrong('bob'), String), realm.calls.authentication]).toEqual([{ 401: 5, 429: 35 }, 8]);
  });
}

describe('the throttle on a shared memory store', () =>
  onInstances(async () => {
    const store = new MemoryStore();
    return () => store;
  }));

describeWithRedis('the throttle on Redis', () =>
  onInstances(async () => {
    const { url } = await RedisServer.forTest();
    return () => new RedisStore({ url, ...PATIENT });
  }),
);

describeOnDatabases('the throttle', ({ createDataSource, name }) =>
  onInstances(async () => {
    const dataSource = await createDataSource({ migrations: [CreateShiroStore], migrationsRun: true });
    const only = name === 'sql.js' && new TypeOrmStore(dataSource, PATIENT);
    return () => only || new TypeOrmStore(dataSource, PATIENT);
  }),
);

describe('a login forgives', () => {
  const throttle = { maxAttempts: 3 };

  it('no failure of an account whose name folds alike, however many log in at once', async () => {
    const manager = managerOf({ realms: [new TableRealm({ rene: {}, rené: {} })], throttle: { maxAttempts: 8 } });
    await statuses(manager, [wrong('rene'), wrong('rene'), wrong('rené'), wrong('rené')]);
    await Promise.all(Array.from({ length: 4 }, () => statusOf(manager, tokenOf('rené'))));
    expect(tally(await statuses(manager, Array(8).fill(wrong('rene'))))).toEqual({ 401: 6, 429: 2 });
  });

  it("no failure of another realm's account of the same name", async () => {
    const realms = [new TableRealm({ admin: {} }, 'site'), new TableRealm({ admin: { credentials: 'x' } }, 'staff')];
    const tokens = [wrong('admin'), wrong('admin'), tokenOf('admin'), wrong('admin'), wrong('admin')];
    expect(await statuses(managerOf({ realms, throttle }), tokens)).toEqual([401, 401, 200, 401, 429]);
  });

  it("nothing of this window with the last window's failures", async () => {
    const clock = movableClock();
    const manager = managerOf({ realms: [new TableRealm({ rene: {}, rené: {} })], throttle });
    await statusOf(manager, wrong('rene'));
    clock.advance(14 * MINUTE);
    await statusOf(manager, wrong('rené'));
    clock.advance(2 * MINUTE);
    const tokens = [wrong('rene'), wrong('rene'), tokenOf('rené'), wrong('rene'), wrong('rene')];
    expect(await statuses(manager, tokens)).toEqual([401, 401, 200, 401, 429]);
  });

  it('its own failures under another spelling, and those in a realm that judges the password itself', async () => {
    const directory = new TableRealm();
    directory.doGetAuthenticationInfo = ({ password }) =>
      password === PASSWORD ? { principal: 'ann', credentials: password } : null;
    const caseless = new TableRealm({ ann: {}, ANN: { principal: 'ann' } });
    for (const [realm, typed] of [
      [caseless, 'ANN'],
      [directory, 'ann'],
    ] as const) {
      const round = [wrong(typed), wrong(typed), tokenOf('ann')];
      const seen = await statuses(managerOf({ realms: [realm], throttle }), [...round, ...round]);
      expect(seen).toEqual([401, 401, 200, 401, 401, 200]);
    }
  });
});

describe('the throttle', () => {
  it("takes nothing from an address for attempts that the account's ceiling refused", async () => {
    const clock = movableClock();
    const manager = managerOf({ throttle: { maxAttempts: 2, maxAttemptsPerAccount: 2, window: 10_000 } });
    await statuses(manager, [wrong('alice'), wrong('alice')], 'a');
    clock.advance(6000);
    expect(await statuses(manager, Array(3).fill(tokenOf('alice')), 'b')).toEqual([429, 429, 429]);
    clock.advance(5000);
    expect(await statuses(manager, [wrong('alice'), tokenOf('alice')], 'b')).toEqual([401, 200]);
  });

  it('goes on from the counts of format version 1', async () => {
    const store = new MemoryStore();
    const key = createHash('sha256').update('attempts-from:a\nalice').digest('base64url');
    await store.countAttempts(key, 1, MINUTE);
    expect(await statusOf(managerOf({ store, throttle: { maxAttempts: 1 } }), tokenOf('Alice'))).toBe(429);
  });

  it.each([tokenOf, wrong])('outlives a stuck attempt, and then tells it nothing: %#', async (tokenFor) => {
    const clock = movableClock();
    const stuck = checkpoint();
    const shared = { store: new MemoryStore(), throttle: { maxAttempts: 1 } };
    const late = statusOf(managerOf({ ...shared, realms: [slowed(new TableRealm(), stuck.pass)] }), tokenFor('alice'));
    await stuck.reached;
    clock.advance(31_000);
    expect(await statusOf(managerOf(shared), wrong('alice'))).toBe(401);
    stuck.release();
    expect(await late).toBe(429);
  });

  it('holds the turn of a guess that the store could not count, and waits only so long', async () => {
    const clock = movableClock();
    const store = new MemoryStore();
    const count = store.countAttempts.bind(store);
    const waiting = checkpoint();
    const realm = new TableRealm();
    const manager = managerOf({ realms: [realm], store, throttle: { maxAttempts: 1, window: MINUTE } });
    vi.spyOn(store, 'countAttempts').mockImplementation(async (key, add, window) => {
      if (add === 1 && window === MINUTE) throw new Error('full');
      if (add === -1) await waiting.pass();
      return count(key, add, window);
    });
    expect(await Promise.race([statusOf(manager, wrong('alice')), waiting.reached])).toBe(503);
    const next = statusOf(manager, wrong('alice'));
    await waiting.reached;
    clock.advance(2 * MINUTE);
    waiting.release();
    expect([await next, realm.calls.authentication]).toEqual([503, 1]);
  });
});

describeOnPlatforms('the throttle', (start) => {
  const form = { loginUrl: '/login', filterChain: { '/login': 'authc', '/**': 'ip[203.0.113.9, 2001:db8::1]' } };

  it('demands a captcha by failures, which parallel guesses cannot outrun', async () => {
    const realm = slowed(new TableRealm(), () => sleep(30));
    const captcha = { verifier: { verify: () => false }, afterFailures: 2 };
    const { visitor } = await start({ options: { ...form, realms: [realm], formLogin: { captcha } } });
    const burst = async (password: string) => {
      const replies = Array.from({ length: 8 }, () => visitor().post('/login', { username: 'alice', password }));
      return (await Promise.all(replies)).map(({ body }) => body.code ?? 'ok').sort();
    };
    expect(await burst(PASSWORD)).toEqual(Array(8).fill('ok'));
    expect(await burst('wrong')).toEqual([
      ...Array(6).fill('INVALID_CAPTCHA'),
      ...Array(2).fill('INVALID_CREDENTIALS'),
    ]);
  });

  it.each([
    ['203.0.113.9', ['203.0.113.9:50000', '[::ffff:203.0.113.9]:1', '::FFFF:cb00:7109', '0:0:0:0:0:ffff:203.0.113.9']],
    ['2001:db8::1', ['[2001:db8::1]:50000', '[2001:db8::1]', '2001:db8::1', '[2001:db8::1]:1']],
  ])('takes each form of %s for that address, as ip[], events and sessions do', async (address, forms) => {
    const { visitor, manager } = await start({ options: { ...form, throttle: { maxAttempts: 3 } }, trustProxy: true });
    const seen = new Set();
    manager.on('loginFailed', (event) => seen.add(event.address));
    const answers = [];
    for (const each of forms) {
      const headers = { 'x-forwarded-for': each };
      answers.push((await visitor().post('/login', { username: 'alice', password: 'x' }, headers)).status);
      expect((await visitor().get('/auth/who', headers)).status).toBe(200);
      await visitor().post('/login', { username: 'bob', password: PASSWORD }, headers);
      await manager.createSubject({ address: each }).login(tokenOf('bob'));
    }
    for (const session of await manager.sessions.list('bob')) seen.add(session.address);
    expect([answers, [...seen]]).toEqual([[401, 401, 401, 429], [address]]);
    for (const other of ['203.0.113.10:50000', '[2001:db8::2]:1', '2001:db8::1:80', '203.0.113.9:x', '[203.0.113.9'])
      expect((await visitor().get('/auth/who', { 'x-forwarded-for': other })).status).toBe(403);
  });

  it.each([true, false])(
    "takes the Host's port from a proxy that sends address:port, if trusted: %s",
    async (trust) => {
      const { visitor } = await start({ options: { filterChain: { '/**': 'port[8080]' } }, trustProxy: trust });
      const headers = { host: 'app.example:8080', 'x-forwarded-for': '127.0.0.1:50000' };
      expect((await visitor().get('/auth/who', headers)).status).toBe(trust ? 200 : 403);
    },
  );
});
