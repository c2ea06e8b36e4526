import { CreateShiroStore } from 'nestjs-shiro/typeorm';
import { beforeAll, expect, it } from 'vitest';
import { describeOnDatabases } from '../support/databases';
import { describeWithRedis, eventually, RedisServer, startLink } from '../support/redis';
import { deploymentIn, instanceApp, scratchFolder } from './instances';

const folder = scratchFolder();
beforeAll(async () => void (await instanceApp()));

const timeout = 20_000;

/** What holds for every shared store. */
function sharingTests(newStore: () => Promise<object>) {
  it('shares sessions, and denies on B at once what A cleared or revoked', async () => {
    const { startTwo, change } = deploymentIn(folder);
    const [a, b] = await startTwo({ ...(await newStore()), timeout });
    const alice = b.as(await a.login('alice', true));

    for (const principal of ['alice', undefined]) {
      for (const permissions of [[], ['order:read']]) {
        const [before, after] = permissions.length === 0 ? [200, 403] : [403, 200];
        expect(await alice.status('/orders')).toBe(before);
        change(({ accounts }) => (accounts.alice = { permissions }));
        expect(await alice.status('/orders')).toBe(before);
        expect((await a.control('clear', principal)).status).toBe(200);
        expect(await alice.status('/orders')).toBe(after);
      }
    }

    const copy = alice.copy();
    expect((await a.as(alice).post('/logout')).status).toBe(200);
    expect(await copy.status('/orders')).toBe(401);

    const browsers = await Promise.all(
      Array.from({ length: 10 }, (_, index) => [a, b][index % 2].login('alice', true)),
    );
    expect(await b.as(browsers[0]).status('/orders')).toBe(200);
    await a.control('revokeAll', 'alice');
    for (const browser of browsers) {
      expect((await b.as(browser).get('/orders')).body).toMatchObject({
        statusCode: 401,
        reason: 'revoked',
      });
    }
    expect(await Promise.all([a.close(), b.close()])).toEqual([0, 0]);
  });

  it('brings a reload of the URL rules to B', async () => {
    const { startTwo, change } = deploymentIn(folder);
    const [a, b] = await startTwo({ ...(await newStore()), timeout, loadsRules: true });
    change((data) => (data.rules = { '/news': 'authc', '/**': 'anon' }));
    expect(await b.visitor().status('/news')).toBe(200);
    await a.control('reload');
    expect(await a.visitor().status('/news')).toBe(401);
    await eventually(async () => expect(await b.visitor().status('/news')).toBe(401));
    expect(await Promise.all([a.close(), b.close()])).toEqual([0, 0]);
  });
}

describeWithRedis('Two processes on Redis', () => {
  sharingTests(async () => ({ url: (await RedisServer.forTest()).url }));

  it('leaves no stale grant on B after it was cut off, or Redis lost data', async () => {
    const redis = await RedisServer.forTest();
    const link = await startLink(redis);
    const { startTwo, change } = deploymentIn(folder);
    const [a, b] = await startTwo({ url: redis.url, timeout }, { url: link.url, timeout });
    const setPermissions = async (permissions: string[]) => {
      change(({ accounts }) => (accounts.alice = { permissions }));
      expect((await a.control('clear', 'alice')).status).toBe(200);
    };
    const warmUp = async () => {
      await setPermissions(['order:read']);
      const alice = b.as(await a.login('alice'));
      expect(await alice.status('/orders')).toBe(200);
      return alice;
    };

    let alice = await warmUp();
    link.cut();
    await setPermissions([]);
    link.mend();
    expect(await alice.status('/orders')).toBe(403);

    await warmUp();
    await setPermissions([]);
    await redis.cli('FLUSHALL');
    expect(await b.as(await a.login('alice')).status('/orders')).toBe(403);

    alice = await warmUp();
    await redis.cli('SAVE');
    await setPermissions([]);
    await redis.restart();
    expect(await alice.status('/orders')).toBe(403);
  });

  it('spends one command and no realm call on a warm request, and throttles touches', async () => {
    const redis = await RedisServer.forTest();
    const [a, b] = await deploymentIn(folder).startTwo({ url: redis.url, timeout });
    const alice = b.as(await a.login('alice'));
    await alice.get('/orders');
    const calls = await b.calls();
    const twentyRequests = async () => {
      for (let request = 0; request < 20; request++) expect(await alice.status('/orders')).toBe(200);
    };
    expect(await redis.commandsDuring(twentyRequests)).toEqual({ mget: 20 });
    expect(await b.calls()).toEqual(calls);

    const [key] = await redis.keys('*:session:*');
    const stored = async () => JSON.parse(await redis.cli('GET', key));
    const touchedAt = Date.now();
    await redis.cli('SET', key, JSON.stringify({ ...(await stored()), lastAccessAt: touchedAt - 120_000 }));
    const commands = await redis.commandsDuring(async () => {
      await alice.get('/orders');
      await eventually(async () => expect((await stored()).lastAccessAt).toBeGreaterThanOrEqual(touchedAt));
      await twentyRequests();
    });
    expect(commands).toMatchObject({ mget: 21, set: 1 });
  });
});

describeOnDatabases('Two processes', ({ name, createDataSource }) => {
  if (name === 'sql.js') {
    it('cannot share sql.js, and the boot says so in production', async () => {
      const app = await deploymentIn(folder).start(
        { database: { type: 'sqljs' }, timeout },
        { NODE_ENV: 'production' },
      );
      expect(await (await app.login('alice')).status('/orders')).toBe(200);
      expect(await app.log()).toContain('other instances do not see them');
    });
    return;
  }
  sharingTests(async () => {
    const { type, url } = (await createDataSource({ migrations: [CreateShiroStore], migrationsRun: true }))
      .options as any;
    return { database: { type, url } };
  });
});
