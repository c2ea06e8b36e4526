import { execFile } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { describeWithRedis, RedisServer } from '../support/redis';
import { bundle, ROOT, scratchFolder } from './instances';

const scratch = scratchFolder();

// The process must end by itself, also after a store that was closed while it was connecting.
const PROGRAM = `
const { RedisStore } = require('./redis.cjs');
const context = { logger: console, onExpired() {} };
(async () => {
  const [hasty, store] = [1, 2].map(() => new RedisStore({ url: process.argv[1], timeout: 20000 }));
  hasty.open(context);
  await hasty.close();
  store.open(context);
  const counts = [(await store.countAttempts('a', 1, 60000)).count];
  await require('node:util').promisify(require('node:child_process').execFile)('redis-cli', ['-u', process.argv[1], 'CLIENT', 'KILL', 'TYPE', 'normal']);
  counts.push((await store.countAttempts('a', 1, 60000)).count);
  await store.close();
  console.log(counts.join());
})().catch((error) => console.log(error.message));`;

/** Runs the program in a project that has no Redis package but these. */
async function runWith(packages: Record<string, string>) {
  const project = join(scratch, Object.values(packages).join() || 'none');
  mkdirSync(join(project, 'node_modules'), { recursive: true });
  for (const [name, source] of Object.entries({ '@nestjs': '@nestjs', ...packages })) {
    symlinkSync(join(ROOT, 'node_modules', source), join(project, 'node_modules', name));
  }
  await bundle('lib/integrations/redis/index.ts', join(project, 'redis.cjs'));
  const { url } = await RedisServer.forTest();
  const options = { cwd: project, env: { PATH: process.env.PATH }, timeout: 25_000 };
  return (await promisify(execFile)(process.execPath, ['-e', PROGRAM, url], options)).stdout.trim();
}

describeWithRedis('RedisStore with a URL', () => {
  it.each([{ redis: 'redis4' }, { redis: 'redis5' }, { redis: 'redis' }, { ioredis: 'ioredis' }])(
    'connects, reconnects and closes with only %j installed',
    async (packages) => expect(await runWith(packages as any)).toBe('1,2'),
  );

  it('says what to install when there is no client', async () => {
    expect(await runWith({})).toContain('Run `npm install redis`');
  });
});
