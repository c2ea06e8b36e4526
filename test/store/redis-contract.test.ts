import { RedisStore } from 'nestjs-shiro/redis';
import { describeStoreContract } from 'nestjs-shiro/testing';
import { afterAll, beforeAll, describe, it } from 'vitest';
import { describeWithRedis, RedisServer, startCluster, startSentinel } from '../support/redis';
import { CLIENTS, CLUSTER_CLIENTS, type Connect, disconnect, SENTINEL_CLIENTS } from '../support/redis-clients';
import { PATIENT } from './helpers';

const runner = { describe, it: it.concurrent };

function withEachClient(
  title: string,
  clients: Record<string, Connect>,
  start: () => Promise<{ port: number; stop(): Promise<void> }>,
) {
  describeWithRedis(title, () => {
    let redis: Awaited<ReturnType<typeof start>>;
    beforeAll(async () => void (redis = await start()));
    afterAll(() => redis?.stop());

    describe.each(Object.keys(clients))('%s', (name) => {
      let client: any;
      beforeAll(async () => {
        client = await clients[name](redis.port);
        // Tests run side by side, each with a store that listens to this client.
        client.setMaxListeners(100);
      });
      afterAll(() => disconnect(client));
      describeStoreContract(title, () => new RedisStore({ client, ...PATIENT }), runner);
    });

    if (clients === CLIENTS) {
      describeStoreContract('a URL', () => new RedisStore({ url: (redis as RedisServer).url, ...PATIENT }), runner);
    }
  });
}

withEachClient('one Redis server', CLIENTS, () => RedisServer.start());

withEachClient('a Redis Cluster', CLUSTER_CLIENTS, async () => {
  const { servers, stop } = await startCluster();
  return { port: servers[0].port, stop };
});

withEachClient('Redis Sentinel', SENTINEL_CLIENTS, async () => {
  const { sentinel, stop } = await startSentinel();
  return { port: sentinel.port, stop };
});
