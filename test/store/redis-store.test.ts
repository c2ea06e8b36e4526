import { inspect } from 'node:util';
import { RedisStore } from 'nestjs-shiro/redis';
import { createClient, createClientPool, RESP_TYPES } from 'redis';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { describeWithRedis, eventually, HOST, RedisServer, startCluster } from '../support/redis';
import { CLIENTS, CLUSTER_CLIENTS, disconnect } from '../support/redis-clients';
import { newRecord, opened, PATIENT, storedCrowd, UNREADABLE, VERSION_1 } from './helpers';

const redisKeyOf = ({ key }: { key: string }) => `shiro:{${key.slice(0, 2)}}:session:${key}`;

async function fill(store: RedisStore) {
  const [evicted, record] = [newRecord({ owner: VERSION_1.owner }), newRecord({ owner: VERSION_1.owner })];
  await store.createSession(evicted);
  const result = await store.createSession(record, { max: 1, onLimit: 'evictOldest' });
  expect(result).toEqual({ created: true, evicted: [evicted] });
  const read = await store.read(record.key, ['everyone', VERSION_1.owner]);
  expect(read.session).toEqual(record);
  expect(await store.read(record.key, ['everyone', VERSION_1.owner])).toEqual(read);
  expect(await store.listSessions(VERSION_1.owner)).toEqual([record]);
  expect((await store.countAttempts('guesser', 1, 60_000)).count).toBe(1);
  return record;
}

describeWithRedis('RedisStore', () => {
  let redis: RedisServer;
  beforeAll(async () => void (redis = await RedisServer.start()));
  beforeEach(async () => void (await redis.cli('FLUSHALL')));
  afterAll(() => redis.stop());
  const open = (options = {}) => opened(new RedisStore({ url: redis.url, ...PATIENT, ...options }));

  it('gives every key the prefix and an expiry', async () => {
    await fill(open({ prefix: 'shop:auth:' }).store);
    const keys = await redis.keys();
    expect(keys).toHaveLength(6);
    for (const key of keys) {
      expect(key).toMatch(/^shop:auth:/);
      expect(Number(await redis.cli('PTTL', key))).toBeGreaterThan(0);
    }
  });

  it('reads for the requests of one turn together, and gives each its own', async () => {
    const readAll = await storedCrowd(open().store, 200);
    const first = await readAll();
    expect(await redis.commandsDuring(async () => expect(await readAll()).toEqual(first))).toEqual({ mget: 2 });
  });

  it('answers a read that began just before it is closed', async () => {
    const { store } = open();
    const record = await fill(store);
    const [{ session }] = await Promise.all([store.read(record.key, []), store.close()]);
    expect(session).toEqual(record);
  });

  it('keeps two prefixes apart', async () => {
    const record = await fill(open({ prefix: 'a:' }).store);
    expect(await open({ prefix: 'b:' }).sessionOf(record)).toBeNull();
  });

  it.each([
    ['ioredis', { keyPrefix: 'app:' }],
    [
      'ioredis',
      {
        keyPrefix: 'app:',
        enableAutoPipelining: true,
        stringNumbers: true,
        lazyConnect: true,
        enableOfflineQueue: false,
      },
    ],
    ['redis 6', { keyPrefix: 'app:', commandOptions: { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } } }],
  ])('works on %s with %j', async (name, options) => {
    const client = await CLIENTS[name](redis.port, options);
    onTestFinished(() => disconnect(client));
    await fill(opened(new RedisStore({ client, ...PATIENT })).store);
    expect((await redis.keys()).map((key) => key.slice(0, 10))).toEqual(Array(6).fill('app:shiro:'));
  });

  it.each(Object.keys(CLIENTS))('makes one MGET for a warm read on %s', async (name) => {
    const client = await CLIENTS[name](redis.port);
    onTestFinished(() => disconnect(client));
    const { store } = opened(new RedisStore({ client, ...PATIENT }));
    const { key } = await fill(store);
    expect(await redis.commandsDuring(() => store.read(key, ['everyone', VERSION_1.owner]))).toEqual({ mget: 1 });
  });

  it('goes on after its scripts were flushed', async () => {
    const { store } = open();
    const record = await fill(store);
    await redis.cli('SCRIPT', 'FLUSH');
    expect(await store.listSessions(VERSION_1.owner)).toEqual([record]);
  });

  it('reads and writes format version 1', async () => {
    const { store, sessionOf } = open();
    const [key, index] = [`shiro:{ab}:session:${VERSION_1.key}`, `shiro:{ab}:owner:${VERSION_1.owner}`];
    await redis.cli('SET', key, VERSION_1.text);
    await redis.cli('ZADD', index, 9000000000000, VERSION_1.key);
    expect(await store.listSessions(VERSION_1.owner)).toEqual([VERSION_1.record]);
    await store.updateSession(VERSION_1.key, {});
    expect(await redis.cli('GET', key)).toBe(VERSION_1.text);
    await store.endSession(VERSION_1.key, 'revoked');
    expect(await redis.cli('GET', key)).toBe(VERSION_1.tombstone);
    expect(await sessionOf(VERSION_1)).toBe('revoked');

    await redis.cli('FLUSHALL');
    await store.createSession(VERSION_1.record);
    expect(await redis.cli('GET', key)).toBe(VERSION_1.text);
    expect(await redis.cli('ZRANGE', index, 0, -1, 'WITHSCORES')).toBe(`${VERSION_1.key}\n9000000000000`);
  });

  it.each(UNREADABLE)('takes a record %s for absent, logs it and leaves it', async (_name, spoil, logged) => {
    const { store, logger, sessionOf } = open();
    const record = newRecord();
    await store.createSession(record);
    const text = spoil({ v: 1, ...record });
    await redis.cli('SET', redisKeyOf(record), text);

    expect(await sessionOf(record)).toBeNull();
    expect(await store.listSessions(record.owner!)).toEqual([]);
    expect(await store.updateSession(record.key, { data: '1' })).toEqual({ status: 'gone' });
    expect(await store.endSession(record.key)).toBeNull();
    const next = await store.createSession(newRecord({ owner: record.owner }), { max: 1, onLimit: 'refuseNewest' });
    expect(next.created).toBe(true);
    expect(logger.text('warn')).toContain(logged);
    expect(logger.text()).not.toContain(record.key);
    expect(await redis.cli('GET', redisKeyOf(record))).toBe(text);
  });

  it('works on after its keys were overwritten with another type', async () => {
    const { store, sessionOf } = open();
    const record = await fill(store);
    for (const key of await redis.keys()) {
      await redis.cli('DEL', key);
      await redis.cli('LPUSH', key, 'x');
    }
    expect(await sessionOf(record)).toBeNull();
    expect(await store.updateSession(record.key, {})).toEqual({ status: 'gone' });
    await fill(store);
  });

  it('still revokes and invalidates when the memory is full', async () => {
    const { store, sessionOf } = open();
    const record = await fill(store);
    await redis.cli('CONFIG', 'SET', 'maxmemory', 1);
    onTestFinished(async () => void (await redis.cli('CONFIG', 'SET', 'maxmemory', 0)));
    await expect(store.createSession(newRecord())).rejects.toThrow('OOM');
    await store.endSession(record.key, 'revoked');
    await store.invalidate('everyone');
    expect(await sessionOf(record)).toBe('revoked');
    expect(await redis.cli('EXISTS', 'shiro:stamp:everyone')).toBe('0');
  });

  it('fails only the reads of a turn that need a new stamp when the memory is full', async () => {
    const { store } = open();
    const warm = await store.read(null, ['warm']);
    await redis.cli('CONFIG', 'SET', 'maxmemory', 1);
    onTestFinished(async () => void (await redis.cli('CONFIG', 'SET', 'maxmemory', 0)));
    const [cold, again] = [store.read(null, ['warm', 'cold']), store.read(null, ['warm'])];
    await expect(cold).rejects.toThrow('OOM');
    expect(await again).toEqual(warm);
  });

  it.each([-3_600_000, 3_600_000])("works with a clock %d ms off Redis's", async (offset) => {
    const realNow = Date.now;
    Date.now = () => realNow() + offset;
    onTestFinished(() => void (Date.now = realNow));
    await fill(open().store);
  });

  it('needs only the documented commands and keys, and warns when INFO is denied', async () => {
    const commands = 'mget evalsha eval time get set del pttl pexpire zadd zrem zcard zrange zremrangebyscore';
    await redis.cli(
      'ACL',
      'SETUSER',
      'app',
      'on',
      '>p@ss/word',
      '~shiro:*',
      ...commands.split(' ').map((name) => `+${name}`),
    );
    const { store, logger, stampOf } = open({ url: `redis://app:p%40ss%2Fword@${HOST}:${redis.port}` });
    await fill(store);
    const stamp = await stampOf('everyone');
    await store.invalidate('everyone');
    expect(await stampOf('everyone')).not.toBe(stamp);
    expect(logger.lines).toEqual([{ level: 'warn', message: expect.stringContaining('Allow INFO') }]);
  });

  it('names a wrong password as the cause, and never shows it', async () => {
    const { store, logger } = open({ url: `redis://nobody:hunter2@${HOST}:${redis.port}`, timeout: 300 });
    await eventually(() => expect(store.invalidate('a')).rejects.toThrow('WRONGPASS'));
    const error = await store.invalidate('a').catch((reason) => reason);
    expect(inspect([error, store, logger.lines], { depth: 20, showHidden: true })).not.toContain('hunter2');
  });

  it('closes its own connection, and can be opened again', async () => {
    const { store, stampOf } = open();
    const stamp = await stampOf('a');
    await eventually(async () => expect(await redis.connections()).toBe(1));
    await store.close();
    await eventually(async () => expect(await redis.connections()).toBe(0));
    await expect(stampOf('a')).rejects.toThrow('closed');
    expect(await opened(store).stampOf('a')).toBe(stamp);
  });

  it('finishes a call that is under way when it is closed', async () => {
    const { store } = open();
    const [result] = await Promise.all([store.createSession(newRecord()), store.close()]);
    expect(result.created).toBe(true);
  });

  it.each(Object.keys(CLIENTS))('leaves a client of %s as it found it', async (name) => {
    const client = await CLIENTS[name](redis.port);
    onTestFinished(() => disconnect(client));
    const { store } = opened(new RedisStore({ client, ...PATIENT }));
    await fill(store);
    await store.close();
    expect(await client.ping()).toBe('PONG');
    expect([client.listenerCount('error'), client.listenerCount('ready')]).toEqual([0, 0]);
  });

  it('says so when a client was never connected', async () => {
    const { stampOf } = opened(new RedisStore({ client: createClient({ url: redis.url }), timeout: 100 }));
    await eventually(() => expect(stampOf('a')).rejects.toThrow('was connect() called'));
  });
});

describeWithRedis('RedisStore on a Cluster', () => {
  let cluster: Awaited<ReturnType<typeof startCluster>>;
  beforeAll(async () => void (cluster = await startCluster()));
  beforeEach(async () => void (await Promise.all(cluster.servers.map((server) => server.cli('FLUSHALL')))));
  afterAll(() => cluster?.stop());

  async function open(name: string, options?: object) {
    const client = await CLUSTER_CLIENTS[name](cluster.servers[0].port, options);
    onTestFinished(() => disconnect(client));
    return { client, ...opened(new RedisStore({ client, ...PATIENT })) };
  }

  it.each(['ioredis', 'redis 6'])('follows the keyPrefix of %s, and spreads users over the masters', async (name) => {
    const { store } = await open(name, { keyPrefix: 'app:' });
    await fill(store);
    for (const letter of 'abcdefgh') await store.createSession(newRecord({ owner: letter.repeat(43) }));
    for (const server of cluster.servers) {
      expect(await server.keys('*:session:*')).not.toEqual([]);
      expect(await server.keys('app:shiro:*')).toEqual(await server.keys());
    }
  });

  it('sends the commands of a warm read in one round', async () => {
    const { store, client } = await open('redis 6');
    const { key } = await fill(store);
    const send = client.sendCommand.bind(client);
    const steps: string[] = [];
    client.sendCommand = (...args: unknown[]) => (steps.push('ask'), send(...args).finally(() => steps.push('answer')));
    await store.read(key, ['everyone', VERSION_1.owner]);
    expect(steps).toEqual(['ask', 'ask', 'ask', 'answer', 'answer', 'answer']);
  });

  it('gives no old stamp after the masters restart from snapshots', async () => {
    const { store, stampOf } = await open('ioredis');
    const old = await stampOf('everyone');
    for (const server of cluster.servers) await server.cli('SAVE');
    await store.invalidate('everyone');
    for (const server of cluster.servers) await server.restart();
    expect(await eventually(() => stampOf('everyone'))).not.toBe(old);
  });
});

describe('RedisStore options', () => {
  it.each([
    [{}, 'exactly one of the options url and client'],
    [{ url: 'redis://host', client: createClient() }, 'exactly one of the options url and client'],
    [{ client: Promise.resolve() }, 'RedisStore.client must be a client'],
    [{ client: createClientPool() }, 'not a pool'],
    [{ url: 'redis://host', prefix: 'a{}:' }, 'RedisStore.prefix'],
    [{ url: 'redis://host', prefix: '' }, 'RedisStore.prefix'],
    [{ url: 'redis://host', timeout: '1s' }, 'RedisStore.timeout'],
    [{ uri: 'redis://host' }, 'Unknown option "RedisStore.uri"'],
  ])('names mistake %#', (options: any, message) => {
    expect(() => new RedisStore(options)).toThrow(message);
  });

  it.each([
    'http://:hunter2@host',
    'redis://:hunter2%@host',
    'redis://:hunter2#1@host',
    'redis://:hunter2@host/db',
    ':hunter2@host:6379',
  ])('refuses %s without quoting it', async (url) => {
    const error = await (async () => new RedisStore({ url }))().catch((reason) => reason);
    expect(error.message).toContain('RedisStore.url must look like');
    expect(inspect(error)).not.toContain('hunter2');
  });
});
