import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { startServer } from './load.mjs';
import { interleave, median, printTable, printTarget, ratios, spread } from './support.mjs';

const ROUNDS = 21;
const SECONDS = 1;

async function startRedis() {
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
  const redis = await startRedis();
  const setupsOn = (platform) => ({
    unguarded: { platform, guard: 'none' },
    'AsyncLocalStorage and an empty guard': { platform, guard: 'floor' },
    'nestjs-shiro in memory': { platform, guard: 'shiro' },
    'nestjs-shiro on Redis': { platform, guard: 'shiro', redisUrl: redis.url },
  });
  const target = await race('A guarded route on Express', {
    ...setupsOn('express'),
    'express-session + Passport + CASL in memory': { platform: 'express', guard: 'peers' },
    'express-session + Passport + CASL on Redis': { platform: 'express', guard: 'peers', redisUrl: redis.url },
  });
  target('nestjs-shiro in memory', 0.9);
  target('nestjs-shiro on Redis', 0.75);
  await race('A guarded route on Fastify', setupsOn('fastify'));
  redis.stop();
}

export async function rules() {
  const withRules = (count) => ({ platform: 'express', guard: 'shiro', rules: count });
  const target = await race('URL rules on Express', { '10 rules': withRules(10), '1,000 rules': withRules(1000) });
  target('1,000 rules', 0.9);
}
