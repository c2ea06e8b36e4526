import { RedisStore } from 'nestjs-shiro/redis';
import { describe, expect, it, onTestFinished } from 'vitest';
import {
  addReplica,
  describeWithRedis,
  eventually,
  HOST,
  RedisServer,
  startCluster,
  startLink,
  startSentinel,
  untilInfo,
} from '../support/redis';
import { CLIENTS, CLUSTER_CLIENTS, type Connect, disconnect, SENTINEL_CLIENTS } from '../support/redis-clients';
import { newRecord, opened, PATIENT } from './helpers';

const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

async function borrowing(connect: Connect, port: number) {
  const client = await connect(port);
  onTestFinished(() => disconnect(client));
  return { client };
}

describeWithRedis('RedisStore under faults', () => {
  describe.each(['a URL', ...Object.keys(CLIENTS)])('on %s', (name) => {
    async function open({ url, port }: { url: string; port: number }) {
      const source = name === 'a URL' ? { url } : await borrowing(CLIENTS[name], port);
      const result = opened(new RedisStore({ ...source, timeout: 300 }));
      await eventually(() => result.store.countAttempts('warm-up', 1, 1));
      return result;
    }

    it('rejects while Redis is down, replays nothing, and recovers', async () => {
      const redis = await RedisServer.forTest();
      const { store, stampOf } = await open(redis);
      await redis.kill();
      for (let call = 0; call < 3; call++) await expect(store.countAttempts('late', 1, 60_000)).rejects.toThrow();
      await redis.restart();
      await eventually(() => stampOf('a'));
      expect(await redis.keys('*late*')).toEqual([]);
    });

    it('gives up on a frozen Redis, which then does not run what it was sent', async () => {
      const redis = await RedisServer.forTest();
      const { store, stampOf } = await open(redis);
      redis.freeze();
      await expect(store.countAttempts('late', 1, 60_000)).rejects.toThrow('no answer within 300 ms');
      await pause(50);
      redis.thaw();
      await eventually(() => stampOf('a'));
      expect(await redis.keys('*late*')).toEqual([]);
    });

    it('gives no old stamp after a restart from a snapshot', async () => {
      const redis = await RedisServer.forTest();
      const { store, stampOf } = await open(redis);
      const old = await eventually(() => stampOf('a'));
      await redis.cli('SAVE');
      await eventually(() => store.invalidate('a'));
      await redis.restart();
      expect(await redis.cli('GET', 'shiro:stamp:a')).toBe(old);
      expect(await eventually(() => stampOf('a'))).not.toBe(old);
    });

    it('keeps its stamps over a mere reconnect', async () => {
      const redis = await RedisServer.forTest();
      const { stampOf } = await open(redis);
      const stamp = await eventually(() => stampOf('a'));
      await redis.cli('CLIENT', 'KILL', 'TYPE', 'normal');
      expect(await eventually(() => stampOf('a'))).toBe(stamp);
    });
  });

  it('stops sending to a frozen Redis, and resumes when it thaws', async () => {
    const redis = await RedisServer.forTest();
    const { store, sessionOf } = opened(
      new RedisStore({ ...(await borrowing(CLIENTS['redis 6'], redis.port)), timeout: 200 }),
    );
    const record = newRecord();
    const commands = await redis.commandsDuring(async () => {
      redis.freeze();
      for (let wave = 0; wave < 5; wave++)
        await Promise.allSettled(Array.from({ length: 1000 }, () => sessionOf(record)));
      await expect(store.invalidate('a')).rejects.toThrow('1000 calls unanswered');
      redis.thaw();
      await eventually(() => store.invalidate('a'));
    });
    expect(commands.mget).toBeLessThan(2000);
  });

  it('waits for the connection at the first call', async () => {
    const redis = await RedisServer.forTest();
    await redis.kill();
    const stamp = opened(new RedisStore({ url: redis.url, ...PATIENT })).stampOf('a');
    await redis.restart();
    expect(await stamp).toEqual(expect.any(String));
  });

  it('does not blame Redis for a pause of this process', async () => {
    const redis = await RedisServer.forTest();
    const { client } = await borrowing(CLIENTS.ioredis, redis.port);
    const { sessionOf } = opened(new RedisStore({ client, timeout: 100 }));
    await eventually(() => sessionOf(newRecord()));
    const session = sessionOf(newRecord());
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
    expect(await session).toBeNull();
  });

  it('replaces a connection of its own that has gone silent', async () => {
    const link = await startLink(await RedisServer.forTest());
    const { stampOf } = opened(new RedisStore({ url: link.url, timeout: 200 }));
    const stamp = await eventually(() => stampOf('a'));
    link.swallow();
    await expect(stampOf('a')).rejects.toThrow('no answer');
    expect(await eventually(() => stampOf('a'))).toBe(stamp);
  });

  it('replaces a silent connection also while it refuses calls', async () => {
    const link = await startLink(await RedisServer.forTest());
    const { stampOf } = opened(new RedisStore({ url: link.url, timeout: 500 }));
    const stamp = await eventually(() => stampOf('a'));
    link.swallow();
    await Promise.allSettled(Array.from({ length: 1000 }, () => stampOf('a')));
    expect(await eventually(() => stampOf('a'))).toBe(stamp);
  });

  it.each(['kill', 'freeze'] as const)('follows a Cluster failover after a %s', { timeout: 120_000 }, async (fault) => {
    const cluster = await startCluster();
    onTestFinished(cluster.stop);
    const { master, replica } = await addReplica(cluster);
    const topics = [...'abcdefgh'];
    const stores = [];
    for (const connect of Object.values(CLUSTER_CLIENTS)) {
      const { store } = opened(new RedisStore(await borrowing(connect, cluster.servers[0].port)));
      await eventually(() => store.read(null, topics));
      stores.push(store);
    }
    await eventually(async () => expect(await replica.keys()).not.toEqual([]));

    await master[fault]();
    const reads = await Promise.all(stores.map((store) => eventually(() => store.read(null, topics), 60_000)));
    expect(await replica.cli('ROLE')).toMatch(/^master/);
    expect(reads).toEqual(stores.map(() => reads[0]));
  });

  it('connects anew when its server has become a replica', async () => {
    const [redis, other] = [await RedisServer.forTest(), await RedisServer.forTest()];
    const { store } = opened(new RedisStore({ url: redis.url, ...PATIENT }));
    await store.invalidate('a');
    const firstClient = /^id=\d+ /.exec(await redis.cli('CLIENT', 'LIST'))![0];
    await redis.cli('REPLICAOF', HOST, other.port);
    await expect(store.invalidate('a')).rejects.toThrow('READONLY');
    await redis.cli('REPLICAOF', 'NO', 'ONE');
    await store.invalidate('a');
    await eventually(async () => expect(await redis.cli('CLIENT', 'LIST')).not.toContain(firstClient));
  });

  it('gives no old stamp after a failover to a replica that lagged', { timeout: 90_000 }, async () => {
    const { master, replica, sentinel, stop } = await startSentinel({ downAfter: 3000 });
    onTestFinished(stop);
    const stores = [];
    for (const connect of Object.values(SENTINEL_CLIENTS)) {
      stores.push(opened(new RedisStore({ ...(await borrowing(connect, sentinel.port)), timeout: 2000 })));
    }
    const stale: string[] = [];
    for (const [index, { stampOf }] of stores.entries()) stale.push(await eventually(() => stampOf(`topic${index}`)));
    await eventually(async () => expect(await replica.keys()).toHaveLength(stores.length));

    await replica.cli('CONFIG', 'SET', 'masterauth', 'wrong', 'masteruser', 'nobody');
    await master.cli('CLIENT', 'KILL', 'TYPE', 'replica');
    for (const [index, { store }] of stores.entries()) await store.invalidate(`topic${index}`);
    await master.kill();
    await untilInfo(replica, ['ROLE'], /^master/);

    for (const [index, { stampOf }] of stores.entries()) {
      expect(await replica.cli('GET', `shiro:stamp:topic${index}`)).toBe(stale[index]);
      expect(await eventually(() => stampOf(`topic${index}`))).not.toBe(stale[index]);
    }
  });
});
