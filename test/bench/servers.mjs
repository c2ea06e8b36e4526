// The Redis and PostgreSQL that the benchmarks run against.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { SecurityManager, SimpleCredentialsMatcher, UsernamePasswordToken } from 'nestjs-shiro';
import { RedisStore } from 'nestjs-shiro/redis';
import pg from 'pg';

const PARALLEL_WRITES = 200;

export async function startRedis() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const server = spawn('redis-server', ['--port', port, '--bind', '127.0.0.1', '--save', '']);
  process.once('exit', () => server.kill());
  await new Promise((resolve, reject) => {
    server.once('error', reject).once('exit', () => reject(new Error('redis-server did not start')));
    server.stdout.on('data', (text) => String(text).includes('Ready to accept') && resolve());
  });
  return { url: `redis://127.0.0.1:${port}`, stop: () => server.kill() };
}

/** Stores one login's session for `count` users, and gives the number of sessions that Redis holds and its megabytes. */
export async function fillRedis(url, count) {
  const realm = {
    name: 'bench',
    credentialsMatcher: new SimpleCredentialsMatcher(),
    supports: () => true,
    doGetAuthenticationInfo: ({ username }) => ({ principal: { id: username, name: username }, credentials: 'secret' }),
    doGetAuthorizationInfo: () => ({}),
  };
  const store = new RedisStore({ url, timeout: 10_000 });
  const manager = new SecurityManager({ realms: [realm], store, throttle: false, session: { timeout: 3_600_000 } });
  const create = store.createSession.bind(store);
  let model;
  store.createSession = (record, limit) => create((model = record), limit);
  await manager.createSubject().login(new UsernamePasswordToken('idle', 'secret'));
  let stored = 1;
  const keepStoring = async () => {
    while (stored++ < count) {
      const owner = randomBytes(32).toString('base64url');
      await create({ ...model, owner, key: owner.slice(0, 2) + owner });
    }
  };
  await Promise.all(Array.from({ length: PARALLEL_WRITES }, keepStoring));
  await manager.close();

  const client = await (await import('redis')).createClient({ url }).connect();
  let sessions = 0;
  for await (const keys of client.scanIterator({ MATCH: '*:session:*', COUNT: 10_000 })) sessions += keys.length;
  const megabytes = Number(/used_memory:(\d+)/.exec(await client.info('memory'))[1]) / 2 ** 20;
  client.destroy();
  return { sessions, megabytes };
}

/** An empty database on the server of TEST_POSTGRES_URL. */
export async function createDatabase() {
  const connectionString = process.env.TEST_POSTGRES_URL;
  if (!connectionString) throw new Error('This benchmark needs TEST_POSTGRES_URL, as the tests do.');
  const run = async (sql) => {
    const client = new pg.Client({ connectionString });
    await client.connect();
    await client.query(sql).finally(() => client.end());
  };
  const name = `shiro_bench_${randomBytes(8).toString('hex')}`;
  await run(`CREATE DATABASE ${name}`);
  const url = new URL(connectionString);
  url.pathname = `/${name}`;
  return { url: url.href, drop: () => run(`DROP DATABASE ${name} WITH (FORCE)`) };
}
