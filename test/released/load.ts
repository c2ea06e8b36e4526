import * as common from '@nestjs/common';
import * as core from '@nestjs/core';
import { createCache } from 'cache-manager';
import { redisStore } from 'cache-manager-redis-store';
import { Keyv } from 'keyv';
import * as shiro from 'nestjs-shiro';
import { RedisCacheAdapter } from 'nestjs-shiro/cache-manager';
import { RedisStore } from 'nestjs-shiro/redis';
import * as sql from 'nestjs-shiro/typeorm';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { DataSource } from 'typeorm';
import { onTestFinished } from 'vitest';
import { movableClock } from '../support/clock';
import { describeOnDatabases, type TestDatabase } from '../support/databases';
import { Visitor } from '../support/http';
import { describeWithRedis, RedisServer } from '../support/redis';
import { startShop } from './shop.mjs';

/** The folders that hold a release's recordings. */
export const RELEASES = readdirSync(__dirname).filter((name) => /^v\d/.test(name));

export const TYPEORM = {
  entities: [sql.ShiroUser, sql.ShiroRole, sql.ShiroPermission],
  migrations: [sql.CreateShiroAccounts, sql.CreateShiroStore],
};

/** Added to the application of shop.mjs. */
export interface Extras {
  controllers?: common.Type[];
  options?: Partial<shiro.ShiroModuleOptions>;
}

export type Released = Awaited<ReturnType<typeof open>>;

const TIMEOUT = 10_000;
const read = (release: string, name: string) =>
  JSON.parse(readFileSync(join(__dirname, release, `${name}.json`), 'utf8'));
const cacheOn = (store: any) => createCache({ stores: [new Keyv({ store, throwOnErrors: true })] });

/**
 * Runs a suite on Redis and on each database, for each release. Inside a test, `start()` loads what the release
 * stored, sets the clock to that moment, and starts today's code on it.
 */
export function describeReleased(title: string, suite: (start: (extras?: Extras) => Promise<Released>) => void) {
  for (const release of RELEASES) {
    describeWithRedis(`${title} of ${release} on Redis`, () => suite((extras) => startOnRedis(release, extras)));
    describeOnDatabases(`${title} of ${release}`, (db) => suite((extras) => startOnDatabase(release, db, extras)));
  }
}

export async function startOnRedis(release: string, extras?: Extras) {
  const recording = read(release, 'redis');
  const server = await RedisServer.forTest();
  const legacy = await redisStore({ url: server.url });
  const cache = cacheOn(new RedisCacheAdapter(legacy));
  onTestFinished(async () => void (await cache.disconnect()));
  const send = (...words: unknown[]) => legacy.getClient().sendCommand(words.map(String));

  // Stamps hold on one server only, and Redis cannot be given a replication id. An upgrade keeps its server.
  const [, history] = /master_replid:(\w{16})/.exec(String(await send('INFO', 'replication')))!;
  const onThisServer = (text: string) => text.replaceAll(recording.replicationId.slice(0, 16), history);
  for (const [key, { ttl, value }] of Object.entries<any>(recording.keys)) {
    if (typeof value === 'string') await send('SET', key, onThisServer(value));
    else for (let at = 0; at < value.length; at += 2) await send('ZADD', key, value[at + 1], value[at]);
    await send('PEXPIRE', key, ttl);
  }
  return open(recording, { store: new RedisStore({ url: server.url, timeout: TIMEOUT }), cache, ...extras });
}

export async function startOnDatabase(release: string, db: TestDatabase, extras?: Extras) {
  const dataSource = await db.createDataSource(TYPEORM);
  // A suite's open pools would use up the server's connections.
  onTestFinished(() => dataSource.destroy());
  const recording = read(release, dataSource.options.type);
  await restore(dataSource, recording);
  const released = await open(recording, {
    store: new sql.TypeOrmStore(dataSource, { timeout: TIMEOUT }),
    cache: cacheOn(new Map(Object.entries(recording.cache))),
    realms: [new sql.TypeOrmRealm(dataSource)],
    ...extras,
  });
  return { ...released, dataSource };
}

async function restore(dataSource: DataSource, { schema, rows }: { schema: string[]; rows: Record<string, any[]> }) {
  const { driver, options } = dataSource;
  for (const statement of schema) await dataSource.query(statement);
  for (const [table, all] of Object.entries(rows)) {
    if (all.length === 0) continue;
    const columns = Object.keys(all[0]);
    let count = 0;
    const tuples = all.map(() => `(${columns.map((column) => driver.createParameter(column, count++))})`);
    await dataSource.query(
      `INSERT INTO ${table} (${columns.map((column) => driver.escape(column))}) VALUES ${tuples}`,
      all.flatMap((row) => columns.map((column) => row[column])),
    );
    if (options.type === 'postgres' && typeof all[0].id === 'number')
      await dataSource.query(`SELECT setval(pg_get_serial_sequence('${table}', 'id'), max(id)) FROM ${table}`);
  }
}

async function open({ writtenAt, visitors }: any, setup: any) {
  const clock = movableClock();
  clock.advance(writtenAt - Date.now());
  const shop = await startShop({ shiro, common, core }, setup);
  onTestFinished(() => shop.app.close());
  return {
    ...shop,
    manager: shop.manager as shiro.SecurityManager,
    clock,
    /** A visitor of story.mjs, with the cookies that the release gave it. With no name, a new one. */
    visitor: (name?: string) => new Visitor(shop.port, new Map(name ? Object.entries(visitors[name].cookies) : [])),
    handleOf: (name: string): string => visitors[name].handle,
  };
}
