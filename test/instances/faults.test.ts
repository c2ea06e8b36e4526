import { beforeAll, expect, it, onTestFinished } from 'vitest';
import type { Visitor } from '../support/http';
import { describeWithRedis, eventually, HOST, RedisServer, startSentinel } from '../support/redis';
import { deploymentIn, instanceApp, type Instance, scratchFolder } from './instances';

const folder = scratchFolder();
beforeAll(async () => void (await instanceApp()));

const serves = (visitor: Visitor) => eventually(async () => expect(await visitor.status('/orders')).toBe(200));

async function expectOutage(app: Instance, alice: Visitor) {
  const attempts = [
    alice.get('/orders'),
    app.visitor().post('/login', { username: 'bob' }),
    app.control('revokeAll', 'alice'),
    app.control('clear', 'alice'),
    app.control('clear'),
  ];
  for (const reply of await Promise.all(attempts)) {
    expect(reply.body).toMatchObject({ statusCode: 503, code: 'SECURITY_UNAVAILABLE' });
    expect(reply.headers['set-cookie']).toBeUndefined();
  }
  expect(await alice.copy().status('/logout', 'POST')).toBe(503);
  expect(await Promise.all([alice.status('/news'), app.visitor().status('/news')])).toEqual([200, 200]);
}

describeWithRedis('A process whose Redis fails', () => {
  it.each([
    ['kill', 'restart'],
    ['freeze', 'thaw'],
  ] as const)('answers 503 after a %s, keeps the cookie, and recovers unaided', async (fault, cure) => {
    const redis = await RedisServer.forTest();
    const apps = await deploymentIn(folder).startTwo({ url: redis.url }, { borrowedUrl: redis.url });
    const alice = await eventually(() => apps[0].login('alice', true));
    for (const app of apps) await serves(app.as(alice));
    await redis.cli('SAVE');

    await redis[fault]();
    await Promise.all(apps.map((app) => expectOutage(app, app.as(alice))));
    await redis[cure]();

    for (const app of apps) {
      await serves(app.as(alice));
      expect(await app.log()).toMatch(
        fault === 'kill' ? /Redis is not connected/ : /Redis gave no answer within 1000 ms/,
      );
    }
    expect(await Promise.all(apps.map((app) => app.close()))).toEqual([0, 0]);
  });

  it('boots without Redis, logs no password, and serves once Redis is there', async () => {
    const redis = await RedisServer.forTest(['requirepass hunter2']);
    await redis.kill();
    const app = await deploymentIn(folder).start({ url: `redis://:hunter2@${HOST}:${redis.port}`, loadsRules: true });
    expect(await app.visitor().status('/news')).toBe(200);
    expect((await app.visitor().post('/login', { username: 'alice' })).status).toBe(503);
    await redis.restart();
    await serves(await eventually(() => app.login('alice')));
    expect(await app.log()).toContain('ECONNREFUSED');
    expect(await app.log()).not.toContain('hunter2');
  });

  it.each(['kill', 'freeze'] as const)('ends after app.close() following a %s', async (fault) => {
    const redis = await RedisServer.forTest();
    const app = await deploymentIn(folder).start({ url: redis.url, loadsRules: true });
    const alice = await eventually(() => app.login('alice'));
    await redis[fault]();
    expect(await alice.status('/orders')).toBe(503);
    expect(await app.close()).toBe(0);
  });

  it('logs a corrupt record, and treats it as absent', async () => {
    const redis = await RedisServer.forTest();
    const app = await deploymentIn(folder).start({ url: redis.url, timeout: 20_000 });
    const alice = await app.login('alice');
    await redis.cli('SET', (await redis.keys('*:session:*'))[0], '{"v":1,"key');
    expect(await alice.status('/orders')).toBe(401);
    expect(await app.log()).toContain('corrupt');
    expect(await (await app.login('alice')).status('/orders')).toBe(200);
  });

  it('warns in production of the memory store only', async () => {
    const { url } = await RedisServer.forTest();
    const { start } = deploymentIn(folder);
    const [inMemory, onRedis] = await Promise.all(
      [{}, { url }].map((settings) => start(settings, { NODE_ENV: 'production' })),
    );
    expect(await inMemory.log()).toContain('memory store');
    expect(await onRedis.log()).not.toContain('memory store');
  });

  it('keeps sessions and revocation through a Sentinel failover', async () => {
    const { master, replica, sentinel, stop } = await startSentinel({ downAfter: 3000 });
    onTestFinished(stop);
    const { startTwo, change } = deploymentIn(folder);
    const [a, b] = await startTwo({ sentinel: { host: HOST, port: sentinel.port } });
    const alice = b.as(await eventually(() => a.login('alice')));
    await serves(alice);
    await eventually(async () => expect(await replica.keys('*:session:*')).toHaveLength(1));

    await master.kill();
    expect(await alice.status('/orders')).toBe(503);
    await serves(alice);
    expect(await replica.cli('ROLE')).toMatch(/^master/);

    change(({ accounts }) => (accounts.alice = {}));
    await eventually(async () => expect((await a.control('clear', 'alice')).status).toBe(200));
    expect(await alice.status('/orders')).toBe(403);
    await a.control('revokeAll', 'alice');
    expect(await alice.status('/orders')).toBe(401);
  });
});
