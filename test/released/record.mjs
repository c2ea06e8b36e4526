// Has a built release store things, and writes them to test/released/<folder>. See README.md.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { PASSWORD, startShop } from './shop.mjs';
import { playStory } from './story.mjs';

const [release, folder] = process.argv.slice(2);
const { TEST_POSTGRES_URL, TEST_MARIADB_URL } = process.env;
if (!release || !folder || !TEST_POSTGRES_URL || !TEST_MARIADB_URL) {
  throw new Error('Set TEST_POSTGRES_URL and TEST_MARIADB_URL, and run: record.mjs <built release> <folder>');
}

const load = createRequire(resolve(release, 'package.json'));
load('reflect-metadata');
const packages = { common: load('@nestjs/common'), core: load('@nestjs/core'), shiro: load('nestjs-shiro') };
const sql = load('nestjs-shiro/typeorm');
const { DataSource } = load('typeorm');
const { Keyv } = load('keyv');
const cacheOn = (store) => load('cache-manager').createCache({ stores: [new Keyv({ store, throwOnErrors: true })] });

async function startRedis() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const child = spawn('redis-server', ['--port', port, '--bind', '127.0.0.1', '--save', '']);
  await new Promise((ready, fail) => {
    child.stdout.on('data', (chunk) => /ready to accept/i.test(chunk) && ready());
    child.once('error', fail).once('exit', () => fail(new Error('redis-server ended.')));
  });
  return { url: `redis://127.0.0.1:${port}`, stop: () => child.kill() };
}

async function recordRedis() {
  const { url, stop } = await startRedis();
  try {
    const legacy = await load('cache-manager-redis-store').redisStore({ url });
    const cache = cacheOn(new (load('nestjs-shiro/cache-manager').RedisCacheAdapter)(legacy));
    const shop = await startShop(packages, { store: new (load('nestjs-shiro/redis').RedisStore)({ url }), cache });
    const visitors = await playStory(shop);
    await shop.app.close();

    const ask = (...words) => legacy.getClient().sendCommand(words);
    const writtenAt = Date.now();
    const keys = {};
    for (const key of (await ask('KEYS', '*')).sort()) {
      const isIndex = (await ask('TYPE', key)) === 'zset';
      const value = isIndex ? await ask('ZRANGE', key, '0', '-1', 'WITHSCORES') : await ask('GET', key);
      keys[key] = { ttl: await ask('PTTL', key), value };
    }
    const [, replicationId] = /master_replid:(\w+)/.exec(await ask('INFO', 'replication'));
    await cache.disconnect();
    return { writtenAt, visitors, replicationId, keys };
  } finally {
    stop();
  }
}

async function addAccounts(dataSource) {
  const { PasswordService } = packages.shiro;
  const passwordHash = await new PasswordService().hash(PASSWORD);
  const users = dataSource.getRepository(sql.ShiroUser);
  await users.save({
    username: 'tabled',
    passwordHash,
    roles: [{ name: 'auditor', permissions: [{ name: 'log:read' }] }],
    permissions: [{ name: 'log:export:7' }],
  });
  await users.save({ username: 'zoë', passwordHash: await new PasswordService({ timeCost: 3 }).hash('pässword 🙂') });
  for (const flag of ['locked', 'disabled', 'credentialsExpired'])
    await users.save({ username: flag, passwordHash, [flag]: true });
}

async function recordTables(connection) {
  const statements = [];
  const ignore = () => {};
  const dataSource = await new DataSource({
    ...connection,
    entities: [sql.ShiroUser, sql.ShiroRole, sql.ShiroPermission],
    migrations: [sql.CreateShiroAccounts, sql.CreateShiroStore],
    logger: {
      logQuery: (query) => statements.push(query),
      ...Object.fromEntries(
        ['logQueryError', 'logQuerySlow', 'logSchemaBuild', 'logMigration', 'log'].map((name) => [name, ignore]),
      ),
    },
  }).initialize();
  try {
    await dataSource.runMigrations();
    const schema = statements.filter((statement) => /^(CREATE|ALTER|DROP) /.test(statement));
    await addAccounts(dataSource);
    const entries = new Map();
    const shop = await startShop(packages, {
      store: new sql.TypeOrmStore(dataSource),
      cache: cacheOn(entries),
      realms: [new sql.TypeOrmRealm(dataSource)],
    });
    const visitors = await playStory(shop, ['tabled']);
    await shop.app.close();

    const writtenAt = Date.now();
    const rows = {};
    for (const statement of schema) {
      const table = /^CREATE TABLE .(\w+)/.exec(statement)?.[1];
      if (table) rows[table] = await dataSource.query(`SELECT * FROM ${table}`);
    }
    return { writtenAt, visitors, schema, rows, cache: Object.fromEntries(entries) };
  } finally {
    await dataSource.destroy();
  }
}

async function recordServer(type, serverUrl) {
  const server = await new DataSource({ type, url: serverUrl }).initialize();
  const database = `shiro_test_${randomBytes(8).toString('hex')}`;
  await server.query(`CREATE DATABASE ${database}`);
  try {
    return await recordTables({ type, url: Object.assign(new URL(serverUrl), { pathname: `/${database}` }).href });
  } finally {
    await server.query(`DROP DATABASE ${database}`);
    await server.destroy();
  }
}

const recordings = {
  redis: await recordRedis(),
  sqljs: await recordTables({ type: 'sqljs' }),
  postgres: await recordServer('postgres', TEST_POSTGRES_URL),
  mariadb: await recordServer('mariadb', TEST_MARIADB_URL),
};
mkdirSync(join(import.meta.dirname, folder), { recursive: true });
for (const [name, recording] of Object.entries(recordings)) {
  // Never over an earlier release's.
  writeFileSync(join(import.meta.dirname, folder, `${name}.json`), `${JSON.stringify(recording, null, 2)}\n`, {
    flag: 'wx',
  });
}
