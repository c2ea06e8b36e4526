import { startServer } from './load.mjs';
import { createDatabase, fillRedis, startRedis } from './servers.mjs';
import { interleave, median, printTable, printTarget, ratios, spread } from './support.mjs';

const ROUNDS = 21;
const SECONDS = 1;
const IDLE_SESSIONS = 1_000_000;
/** Of 5,000 sessions. Every request then touches its session, and every fifth loads its grants. */
const ONCE_A_MINUTE = { platform: 'express', guard: 'shiro', msPerRequest: 13 };

/** Prints requests/s, and gives each setup's median share of the first one's. */
async function race(title, setups) {
  const names = Object.keys(setups);
  const servers = {};
  for (const name of names) {
    servers[name] = await startServer(setups[name]);
    await servers[name].load(5);
  }
  const results = await interleave(names, ROUNDS, (name) => servers[name].load(SECONDS));
  for (const server of Object.values(servers)) server.stop();
  const shares = (name) => ratios(results[name], results[names[0]]);
  printTable(
    title,
    ['', 'requests/s', 'share'],
    names.map((name) => [name, spread(results[name]), spread(shares(name), 2)]),
  );
  console.log();
  return (name, target) =>
    printTarget(`${name} at ${target}`, median(shares(name)).toFixed(2), median(shares(name)) >= target);
}

export async function requests() {
  const [redis, fullRedis, database] = [await startRedis(), await startRedis(), await createDatabase()];
  try {
    const { sessions, megabytes } = await fillRedis(fullRedis.url, IDLE_SESSIONS);
    console.log(`\nThe full Redis holds ${sessions.toLocaleString('en')} sessions in ${megabytes.toFixed(0)} MB.`);
    const setupsOn = (platform) => ({
      unguarded: { platform, guard: 'none' },
      'AsyncLocalStorage and an empty guard': { platform, guard: 'floor' },
      'the same, a turn at a time': { platform, guard: 'floorTogether' },
      'nestjs-shiro in memory': { platform, guard: 'shiro' },
      'nestjs-shiro on Redis': { platform, guard: 'shiro', redisUrl: redis.url },
      'nestjs-shiro on Redis, a million sessions': { platform, guard: 'shiro', redisUrl: fullRedis.url },
      'nestjs-shiro on PostgreSQL': { platform, guard: 'shiro', postgresUrl: database.url },
    });
    const onExpress = await race('A guarded route on Express', {
      ...setupsOn('express'),
      'a request a minute from each, on Redis': { ...ONCE_A_MINUTE, redisUrl: redis.url },
      'a request a minute from each, on PostgreSQL': { ...ONCE_A_MINUTE, postgresUrl: database.url },
      'express-session + Passport + CASL in memory': { platform: 'express', guard: 'peers' },
      'express-session + Passport + CASL on Redis': { platform: 'express', guard: 'peers', redisUrl: redis.url },
    });
    onExpress('nestjs-shiro in memory', 0.85);
    onExpress('nestjs-shiro on Redis', 0.8);
    const onFastify = await race('A guarded route on Fastify', setupsOn('fastify'));
    onFastify('nestjs-shiro in memory', 0.72);
    onFastify('nestjs-shiro on Redis', 0.68);
  } finally {
    redis.stop();
    fullRedis.stop();
    await database.drop();
  }
}

export async function rules() {
  const withRules = (count) => ({ platform: 'express', guard: 'shiro', rules: count });
  const target = await race('URL rules on Express', { '10 rules': withRules(10), '1,000 rules': withRules(1000) });
  target('1,000 rules', 0.9);
}
