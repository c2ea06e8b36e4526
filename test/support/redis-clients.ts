import { Cluster, Redis } from 'ioredis';
import * as redis6 from 'redis';
import * as redis4 from 'redis4';
import * as redis5 from 'redis5';
import { HOST } from './redis';

/** A client as an application would make it: default options, and no error listener. */
export type Connect = (port: number, options?: object) => Promise<any>;

const connected = async (client: any) => (await client.connect(), client);
const eachOf = (libraries: Record<string, any>, connect: (library: any) => Connect) =>
  Object.fromEntries(Object.entries(libraries).map(([name, library]) => [name, connect(library)]));

const WITH_SENTINEL = { 'redis 5': redis5, 'redis 6': redis6 };
const NODE_REDIS = { 'redis 4': redis4, ...WITH_SENTINEL };

export const CLIENTS: Record<string, Connect> = {
  ...eachOf(
    NODE_REDIS,
    (redis) => (port, options) => connected(redis.createClient({ socket: { host: HOST, port }, ...options })),
  ),
  ioredis: async (port, options) => new Redis({ host: HOST, port, ...options }),
};

export const CLUSTER_CLIENTS: Record<string, Connect> = {
  ...eachOf(
    NODE_REDIS,
    (redis) => (port, options) =>
      connected(redis.createCluster({ rootNodes: [{ socket: { host: HOST, port } }], ...options })),
  ),
  ioredis: async (port, options) => new Cluster([{ host: HOST, port }], options),
};

export const SENTINEL_CLIENTS: Record<string, Connect> = {
  ...eachOf(
    WITH_SENTINEL,
    (redis) => (port, options) =>
      connected(redis.createSentinel({ name: 'main', sentinelRootNodes: [{ host: HOST, port }], ...options })),
  ),
  ioredis: async (port, options) => new Redis({ name: 'main', sentinels: [{ host: HOST, port }], ...options }),
};

export async function disconnect(client: any) {
  client.on('error', () => {});
  if (client.isOpen !== false) await (client.destroy ? client.destroy() : client.disconnect());
}
