import KeyvRedis from '@keyv/redis';
import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
import { createCache } from 'cache-manager';
import { redisStore } from 'cache-manager-redis-store';
import { Keyv } from 'keyv';
import {
  digest,
  HashedCredentialsMatcher,
  IncorrectCredentialsError,
  ShiroModule,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { RedisCacheAdapter } from 'nestjs-shiro/cache-manager';
import { RedisStore } from 'nestjs-shiro/redis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { PASSWORD, TableRealm } from '../support/accounts';
import { startApp } from '../support/app';
import { loggedIn, managerOf } from '../support/manager';
import { describeWithRedis, eventually, RedisServer } from '../support/redis';
import { PATIENT } from './helpers';

const CACHES: Record<string, (url: string) => Promise<{ keyv: Keyv; store: RedisStore }>> = {
  async 'cache-manager-redis-store'(url) {
    const legacy = await redisStore({ url });
    const keyv = new Keyv({ store: new RedisCacheAdapter(legacy) });
    return { keyv, store: new RedisStore({ client: legacy.getClient(), ...PATIENT }) };
  },
  async '@keyv/redis'(url) {
    const keyv = new Keyv({ store: new KeyvRedis(url) });
    await keyv.get('connect');
    return { keyv, store: new RedisStore({ url, ...PATIENT }) };
  },
};

async function expectMinuteLeft(redis: RedisServer, pattern: string) {
  const keys = await eventually(async () => {
    const found = await redis.keys(pattern);
    expect(found).toHaveLength(1);
    return found;
  });
  const left = Number(await redis.cli('PTTL', keys[0]));
  expect(left).toBeGreaterThan(50_000);
  expect(left).toBeLessThanOrEqual(60_000);
}

describeWithRedis('cache.manager', () => {
  // A shared level that is slow for a moment is passed over, by design, so a stalled machine gets another go.
  describe.each(Object.keys(CACHES))('on %s', { retry: 2 }, (name) => {
    async function instanceOn(redis: RedisServer, realm = new TableRealm()) {
      const { keyv, store } = await CACHES[name](redis.url);
      onTestFinished(() => keyv.disconnect());
      const cache = { manager: createCache({ stores: [keyv] }), ttl: 60_000, authentication: true };
      return { realm, manager: managerOf({ realms: [realm], store, cache }) };
    }

    it('gives B the grants that A loaded, for the TTL or until they are cleared', async () => {
      const redis = await RedisServer.forTest();
      const [a, b] = [await instanceOn(redis), await instanceOn(redis)];
      await a.manager.subjectFor('alice');
      await expectMinuteLeft(redis, '*shiro:authz:*');
      expect((await b.manager.subjectFor('alice')).isPermitted('order:update:7')).toBe(true);
      expect(b.realm.calls.authorization).toBe(0);

      b.realm.accounts.alice = {};
      await a.manager.clearCachedAuthorization('alice');
      expect((await b.manager.subjectFor('alice')).isPermitted('order:update:7')).toBe(false);
    });

    it('brings a binary salt and hash to B intact', async () => {
      const redis = await RedisServer.forTest();
      const salt = Buffer.from([0, 255, 254, 128, 10, 34]);
      const credentials = Buffer.from(await digest(PASSWORD, { algorithm: 'SHA-256', salt }), 'hex');
      const saltedRealm = () => {
        const realm = new TableRealm({ alice: { credentials, salt } });
        realm.credentialsMatcher = new HashedCredentialsMatcher({ algorithm: 'SHA-256' });
        return realm;
      };
      const [a, b] = [await instanceOn(redis, saltedRealm()), await instanceOn(redis, saltedRealm())];
      await loggedIn(a.manager, 'alice');
      await expectMinuteLeft(redis, '*shiro:authc:*');
      expect((await loggedIn(b.manager, 'alice')).isAuthenticated()).toBe(true);
      const guess = b.manager.createSubject().login(new UsernamePasswordToken('alice', 'wrong'));
      await expect(guess).rejects.toThrow(IncorrectCredentialsError);
      expect(b.realm.calls.authentication).toBe(0);
    });

    it("works through Nest's CACHE_MANAGER, and app.close() leaves no connection", async () => {
      const redis = await RedisServer.forTest();
      const start = async () => {
        const { keyv, store } = await CACHES[name](redis.url);
        const realm = new TableRealm();
        const shiro = ShiroModule.forRootAsync({
          imports: [CacheModule.register({ stores: [keyv.store] })],
          inject: [CACHE_MANAGER],
          useFactory: (manager: any) => ({ realms: [realm], store, cache: { manager, ttl: 60_000 } }),
        });
        return { ...(await startApp('express', { shiro })), realm };
      };
      const [a, b] = [await start(), await start()];
      await a.login('alice');
      await expectMinuteLeft(redis, '*shiro:authz:*');
      await b.login('alice');
      expect([a.realm.calls.authorization, b.realm.calls.authorization]).toEqual([1, 0]);
      await Promise.all([a.app.close(), b.app.close()]);
      await eventually(async () => expect(await redis.connections()).toBe(0));
    });
  });
});

describeWithRedis('RedisCacheAdapter', () => {
  async function cacheOn(redis: RedisServer, keyvOptions = {}, options: object = PATIENT) {
    const adapter = new RedisCacheAdapter(await redisStore({ url: redis.url }), options);
    onTestFinished(() => adapter.disconnect());
    return {
      adapter,
      cache: createCache({ stores: [new Keyv({ store: adapter, throwOnErrors: true, ...keyvOptions })] }),
    };
  }

  it('keeps values and Buffers, with a TTL to the millisecond or none', async () => {
    const redis = await RedisServer.forTest();
    const { cache } = await cacheOn(redis);
    const value = { text: 'é😀', bytes: Buffer.from([0, 255]) };
    await cache.set('minute', value, 60_000);
    await cache.set('moment', 1, 0.5);
    await cache.set('always', 1);
    expect(await cache.get('minute')).toEqual(value);
    await expectMinuteLeft(redis, 'cache:keyv:minute');
    expect(await redis.cli('PTTL', 'cache:keyv:always')).toBe('-1');
    await cache.del('minute');
    expect(await cache.get('minute')).toBeUndefined();
    expect(await redis.keys()).toEqual(['cache:keyv:always']);
  });

  it.each([{ namespace: 'shiro' }, { namespace: '*' }, { namespace: 'a', useKeyPrefix: false }])(
    'clears only its own keys with %j',
    async (options) => {
      const redis = await RedisServer.forTest();
      const { cache } = await cacheOn(redis, options);
      const others = ['cache:other:1', 'shiro:stamp:everyone'];
      for (const key of others) await redis.cli('SET', key, 1);
      await cache.mset(Array.from({ length: 1200 }, (_, index) => ({ key: `${index}`, value: index })));
      const commands = await redis.commandsDuring(() => cache.clear());
      expect(Object.keys(commands).sort()).toEqual(['scan', 'unlink']);
      expect(await redis.keys()).toEqual(others);
    },
  );

  it.each([
    ['kill', 'restart'],
    ['freeze', 'thaw'],
  ] as const)('reports a write as failed after a %s, and recovers', async (fault, cure) => {
    const redis = await RedisServer.forTest();
    const { cache } = await cacheOn(redis, {}, { timeout: 200 });
    await redis[fault]();
    await expect(cache.set('a', 1)).rejects.toThrow();
    await expect(cache.del('a')).rejects.toThrow();
    expect(await cache.get('a')).toBeUndefined();
    await redis[cure]();
    await eventually(async () => expect(await cache.set('a', 2).then(() => cache.get('a'))).toBe(2));
  });

  it('names a forgotten await', () => {
    expect(() => new RedisCacheAdapter(Promise.resolve() as any)).toThrow('await redisStore');
  });
});
