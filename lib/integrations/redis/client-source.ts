import { createRequire } from 'node:module';
import { ConfigurationError } from '../../errors/system.errors';
import {
  destroyNodeRedis,
  type IoredisClient,
  ioredisDriver,
  type NodeRedisClient,
  nodeRedisDriver,
  type RedisDriver,
} from './redis.driver';

/** Where a connection gets its client: the application's own, or new ones for a URL. */
export type ClientSource = { borrowed: RedisDriver } | { connect(): OwnClient; redact(text: string): string };

export interface OwnClient {
  driver: RedisDriver;
  destroy: () => void;
}

interface NodeRedisModule {
  createClient(options: object): NodeRedisClient;
}

type IoredisModule = new (url: string, options: object) => IoredisClient;

const retryDelay = (attempts: number): number => Math.min(attempts * 50, 500);

export function sourceOfUrl(url: string): ClientSource {
  const passwords = passwordsIn(url);
  const redact = (text: string): string => passwords.reduce((rest, password) => rest.replaceAll(password, '***'), text);
  const nodeRedis = loadIfInstalled<NodeRedisModule>('redis');
  // Version 3 has another interface, and other packages still bring it along.
  if (nodeRedis && 'createCluster' in nodeRedis) return { redact, connect: () => connectNodeRedis(nodeRedis, url) };
  const Ioredis = loadIfInstalled<IoredisModule>('ioredis');
  if (Ioredis) return { redact, connect: () => connectIoredis(Ioredis, url) };
  throw new ConfigurationError(
    'The option RedisStore.url needs the package redis (4 to 6) or ioredis. Run `npm install redis`.',
  );
}

/** As written and as sent. The error does not quote the URL. */
function passwordsIn(url: string): string[] {
  try {
    const { protocol, hostname, pathname, password } = new URL(url);
    if (/^rediss?:$/.test(protocol) && hostname !== '' && /^(\/\d*)?$/.test(pathname)) {
      return password === '' ? [] : [password, decodeURIComponent(password)];
    }
  } catch {
    // The parser's own error holds the URL.
  }
  throw new ConfigurationError(
    'The option RedisStore.url must look like redis://user:password@host:6379/0, or rediss:// for TLS, with the ' +
      'password percent-encoded. For Sentinel, Cluster or a Unix socket, pass a client.',
  );
}

function loadIfInstalled<T>(name: string): T | undefined {
  const load = createRequire(__filename);
  try {
    load.resolve(name);
  } catch {
    return undefined;
  }
  return load(name) as T;
}

function connectNodeRedis(redis: NodeRedisModule, url: string): OwnClient {
  // Versions 4 and 5 do not close a socket that is still connecting. The signal does.
  const closing = new AbortController();
  const client = redis.createClient({
    url,
    disableOfflineQueue: true,
    socket: { reconnectStrategy: retryDelay, signal: closing.signal },
    // Version 6 would keep a timer of its own for each command.
    commandOptions: { timeout: undefined },
  });
  client.on('error', () => {});
  client.connect().catch(() => {});
  const destroy = (): void => {
    destroyNodeRedis(client);
    closing.abort();
  };
  return { driver: nodeRedisDriver(client), destroy };
}

function connectIoredis(Ioredis: IoredisModule, url: string): OwnClient {
  const client = new Ioredis(url, {
    enableOfflineQueue: false,
    maxRetriesPerRequest: 0,
    retryStrategy: retryDelay,
    disconnectTimeout: 0,
  });
  client.on('error', () => {});
  return { driver: ioredisDriver(client), destroy: () => client.disconnect() };
}
