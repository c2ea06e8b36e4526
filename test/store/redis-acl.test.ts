import { redisStore } from 'cache-manager-redis-store';
import { RedisCacheAdapter } from 'nestjs-shiro/cache-manager';
import { RedisStore } from 'nestjs-shiro/redis';
import { describeStoreContract } from 'nestjs-shiro/testing';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { describeWithRedis, eventually, RedisServer, startCluster } from '../support/redis';
import { ACL_USER, aclUrlOf, allowOnly, denialsOf, MANUAL } from '../support/redis-acl';
import { CLIENTS, CLUSTER_CLIENTS, disconnect } from '../support/redis-clients';
import { newRecord, opened, PATIENT, randomKey } from './helpers';

const DATABASE = 3;
const runner = { describe, it: it.concurrent };

/** Needs every command of the store. */
async function useEverything(store: RedisStore) {
  const owner = randomKey();
  const record = newRecord({ owner });
  await store.createSession(record, { max: 1, onLimit: 'evictOldest' });
  await store.read(record.key, [owner]);
  await store.read(record.key, [owner]);
  await store.listSessions(owner);
  await store.endSession(record.key, 'revoked');
  await store.countAttempts(owner, 1, 60_000);
}

describeWithRedis("A Redis user with exactly the manual's commands", () => {
  let redis: RedisServer;
  beforeAll(async () => {
    redis = await RedisServer.start();
    await allowOnly(redis, [...MANUAL.store, ...MANUAL.database]);
  });
  afterAll(() => redis?.stop());

  describe.each(['redis 6', 'ioredis'])('on %s', (name) => {
    let client: any;
    beforeAll(async () => {
      await redis.cli('SCRIPT', 'FLUSH');
      client = await CLIENTS[name](redis.port, { ...ACL_USER, [name === 'ioredis' ? 'db' : 'database']: DATABASE });
      client.setMaxListeners(100);
    });
    afterAll(() => disconnect(client));
    describeStoreContract('a client', () => new RedisStore({ client, ...PATIENT }), runner);
  });

  describeStoreContract('a URL', () => new RedisStore({ url: aclUrlOf(redis, DATABASE), ...PATIENT }), runner);

  it('was denied nothing, and wrote to its database only', async () => {
    await useEverything(opened(new RedisStore({ url: aclUrlOf(redis, DATABASE), ...PATIENT })).store);
    expect(await denialsOf(redis)).toEqual([]);
    expect((await redis.cli('INFO', 'keyspace')).match(/^db\d+/gm)).toEqual([`db${DATABASE}`]);
  });

  it('can use a Cluster', async () => {
    const { servers, stop } = await startCluster();
    onTestFinished(stop);
    for (const server of servers) await allowOnly(server, [...MANUAL.store, ...MANUAL.cluster]);
    for (const [name, connect] of Object.entries(CLUSTER_CLIENTS)) {
      const client = await connect(servers[0].port, { [name === 'ioredis' ? 'redisOptions' : 'defaults']: ACL_USER });
      onTestFinished(() => disconnect(client));
      await useEverything(opened(new RedisStore({ client, ...PATIENT })).store);
    }
    for (const server of servers) expect(await denialsOf(server)).toEqual([]);
  });

  it('can use the cache adapter', async () => {
    const server = await RedisServer.forTest();
    await allowOnly(server, [...MANUAL.cache, ...MANUAL.database], 'cache:');
    const cache = new RedisCacheAdapter(await redisStore({ url: aclUrlOf(server, DATABASE) }), PATIENT);
    onTestFinished(() => cache.disconnect());
    for (const key of ['a', 'b']) await cache.set(key, 'value', 60_000);
    expect([await cache.get('a'), await cache.delete('a')]).toEqual(['value', true]);
    await cache.clear();
    expect(await cache.get('b')).toBeUndefined();
  });
});

describeWithRedis('A command that Redis denies', () => {
  let redis: RedisServer;
  beforeAll(async () => void (redis = await RedisServer.start()));
  afterAll(() => redis?.stop());
  const deny = (command: string) =>
    allowOnly(
      redis,
      MANUAL.store.filter((name) => name !== command),
    );

  describe.each(['redis 6', 'ioredis'])('on %s', (name) => {
    it.each(MANUAL.store.filter((command) => command !== 'INFO'))('is named: %s', async (command) => {
      await deny(command);
      await redis.cli('SCRIPT', 'FLUSH');
      const client = await CLIENTS[name](redis.port, ACL_USER);
      onTestFinished(() => disconnect(client));
      const { store } = opened(new RedisStore({ client, ...PATIENT }));
      await expect(useEverything(store)).rejects.toThrow(new RegExp(`'${command}'|\\(${command}, in a script`, 'i'));
    });
  });

  it.each(['GET', 'ZCARD'])('is not taken for a key of another type: %s', async (command) => {
    await deny('nothing');
    const { store } = opened(new RedisStore({ url: aclUrlOf(redis), ...PATIENT }));
    const record = newRecord();
    await store.createSession(record);
    await deny(command);
    await expect(store.listSessions(record.owner!)).rejects.toThrow(command);
    await deny('nothing');
    expect(await store.listSessions(record.owner!)).toEqual([record]);
  });

  it('is named when it is SELECT', async () => {
    await deny('nothing');
    const { store } = opened(new RedisStore({ url: aclUrlOf(redis, DATABASE), timeout: 200 }));
    await eventually(() => expect(store.invalidate('a')).rejects.toThrow("'select'"));
  });
});
