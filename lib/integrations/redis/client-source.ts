import { isIP } from 'node:net';
import { ConfigurationError } from '../../errors/system.errors';
import { loadIoredis, loadNodeRedis, type IoredisModule, type NodeRedisModule } from './client-packages';
import { destroyNodeRedis, ioredisDriver, nodeRedisDriver, type RedisDriver } from './redis.driver';

/** Where a connection gets its client: the application's own, or new ones for a URL. */
export type ClientSource = { borrowed: RedisDriver } | { connect(): OwnClient; redact(text: string): string };

export interface OwnClient {
  driver: RedisDriver;
  destroy: () => void;
}

const retryDelay = (attempts: number): number => Math.min(attempts * 50, 500);

export function sourceOfUrl(url: string): ClientSource {
  const passwords = passwordsIn(url);
  const redact = (text: string): string => passwords.reduce((rest, password) => rest.replaceAll(password, '***'), text);
  const nodeRedis = loadNodeRedis();
  if (!('failure' in nodeRedis)) return { redact, connect: () => connectNodeRedis(nodeRedis, url) };
  const Ioredis = loadIoredis();
  if (!('failure' in Ioredis)) return { redact, connect: () => connectIoredis(Ioredis, url) };
  throw new ConfigurationError(
    'The option RedisStore.url needs the package redis (4 to 6) or ioredis. Run `npm install redis`. ' +
      `(redis: ${nodeRedis.failure}; ioredis: ${Ioredis.failure})`,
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

/** Neither client sends a server name by itself, and hosts that share an address route by it. An IP address is none. */
function tlsOptionsOf(url: string): { servername?: string } | undefined {
  const { protocol, hostname } = new URL(url);
  if (protocol !== 'rediss:') return undefined;
  return hostname.startsWith('[') || isIP(hostname) ? {} : { servername: hostname.replace(/\.$/, '') };
}

function connectNodeRedis(redis: NodeRedisModule, url: string): OwnClient {
  // Versions 4 and 5 do not close a socket that is still connecting. The signal does.
  const closing = new AbortController();
  const client = redis.createClient({
    url,
    disableOfflineQueue: true,
    socket: { reconnectStrategy: retryDelay, signal: closing.signal, ...tlsOptionsOf(url) },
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
    tls: tlsOptionsOf(url),
  });
  // When SELECT fails, ioredis goes on in database 0.
  let failedSelect: Error | undefined;
  client.on('close', () => (failedSelect = undefined));
  client.on('error', (error: Error & { command?: { name?: string } }) => {
    if (error.command?.name === 'select') failedSelect = error;
  });
  const driver = ioredisDriver(client);
  const send: RedisDriver['send'] = (command) => {
    if (!failedSelect) return driver.send(command);
    client.disconnect(true);
    return Promise.reject(failedSelect);
  };
  return { driver: { ...driver, send }, destroy: () => client.disconnect() };
}
