import { randomUUID } from 'node:crypto';
import type { EventEmitter } from 'node:events';
import { ConfigurationError } from '../../errors/system.errors';

export interface RedisCommand {
  name: 'mget' | 'get' | 'set' | 'del' | 'unlink' | 'scan' | 'eval' | 'evalsha';
  /** The arguments that come before the keys. */
  head?: readonly string[];
  keys: readonly string[];
  args?: readonly string[];
}

/** What differs between the client libraries. */
export interface RedisDriver {
  readonly events: EventEmitter;
  /** `'connection'`: one connection, which emits `ready` each time it is made. The others change servers unseen. */
  readonly topology: 'connection' | 'sentinel' | 'cluster';
  isReady(): boolean;
  /** Sends to a master, with the client's own key prefix. */
  send(command: RedisCommand): Promise<unknown>;
  /** Has a Cluster client look for a failover. By themselves, most wait for a dead master for ever. */
  rediscover(anyKey: string): Promise<unknown>;
}

export interface IoredisClient
  extends EventEmitter, Record<RedisCommand['name'], (args: string[]) => Promise<unknown>> {
  status: string;
  isCluster: boolean;
  options?: { enableAutoPipelining?: boolean; autoPipeliningIgnoredCommands?: string[] };
  /** A Cluster's connections. */
  nodes?(): object[];
  refreshSlotsCache?(): void;
  connect(): Promise<unknown>;
  disconnect(reconnect?: boolean): void;
}

export interface NodeRedisClient extends EventEmitter {
  isOpen: boolean;
  /** Clusters have it from version 6 on. */
  isReady?: boolean;
  masters?: unknown[];
  getSentinelNode?: unknown;
  /** From version 6 on. `sendCommand` does not apply it. */
  _keyPrefix?: string | Buffer;
  sendCommand(...args: unknown[]): Promise<unknown>;
  connect(): Promise<unknown>;
  /** From version 5 on. */
  destroy?(): void;
  disconnect(): Promise<unknown>;
}

/** Replies come as strings, whatever the application has mapped them to. */
const PLAIN_REPLIES = { typeMapping: {} };

export function driverOf(client: object, option: string): RedisDriver {
  const members = client as Record<string, unknown>;
  if (typeof members.sendCommand === 'function' && typeof members.on === 'function') {
    if (typeof members.status === 'string') return ioredisDriver(client as IoredisClient);
    if (typeof members.isOpen === 'boolean' && !('totalClients' in client)) {
      return nodeRedisDriver(client as NodeRedisClient);
    }
  }
  throw new ConfigurationError(
    `The option ${option} must be a client, Sentinel or Cluster of the package redis (4 to 6) or ioredis; not a pool.`,
  );
}

export function ioredisDriver(client: IoredisClient): RedisDriver {
  return {
    events: client,
    topology: client.isCluster ? 'cluster' : 'connection',
    isReady() {
      // With `lazyConnect`, the first command is what connects.
      if (client.status === 'wait') client.connect().catch(() => {});
      return client.status === 'ready';
    },
    send: ({ name, head = [], keys, args = [] }) => client[name]([...head, ...keys, ...args]),
    rediscover: async () => client.refreshSlotsCache?.(),
  };
}

export function nodeRedisDriver(client: NodeRedisClient): RedisDriver {
  const topology = client.masters ? 'cluster' : client.getSentinelNode ? 'sentinel' : 'connection';
  const prefix = client._keyPrefix?.toString();
  return {
    events: client,
    topology,
    isReady: () => client.isOpen && (client.isReady ?? client.masters?.length !== 0),
    send({ name, head = [], keys, args = [] }) {
      const fullKeys = prefix ? keys.map((key) => prefix + key) : keys;
      const words = [name, ...head, ...fullKeys, ...args];
      if (topology === 'cluster') return client.sendCommand(fullKeys[0], false, words, PLAIN_REPLIES);
      if (topology === 'sentinel') return client.sendCommand(false, words, PLAIN_REPLIES);
      return client.sendCommand(words, PLAIN_REPLIES);
    },
    // There is no method for it, but a MOVED has that effect. So a read is routed by another key than its own.
    rediscover: (key) => client.sendCommand(randomUUID(), false, ['get', (prefix ?? '') + key]),
  };
}

export function destroyNodeRedis(client: NodeRedisClient): void {
  if (!client.isOpen) return;
  if (client.destroy) client.destroy();
  else client.disconnect().catch(() => {});
}
