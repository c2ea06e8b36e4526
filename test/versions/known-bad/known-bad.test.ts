import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { Cluster } from 'ioredis';
import { Cluster as MendedCluster } from 'ioredis-mended';
import { RedisStore } from 'nestjs-shiro/redis';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { scratchFolder } from '../../instances/instances';
import { opened, PATIENT, randomKey } from '../../store/helpers';
import { describeWithRedis, HOST, startCluster } from '../../support/redis';
import manifest from './package.json';

const scratch = scratchFolder();

it('refuses TypeORM 0.3.19', async () => {
  await expect(import('nestjs-shiro/typeorm')).rejects.toThrow('needs typeorm 0.3.20 or later');
});

describe('A minified bundle of Nest 11.1.23 and @nestjs/mercurius 13', () => {
  const outfile = join(scratch, 'app.cjs');
  const warnings = async (mode: string) => (await promisify(execFile)(process.execPath, [outfile, mode])).stdout;

  beforeAll(async () => {
    await build({
      entryPoints: [join(import.meta.dirname, 'federation.app.ts')],
      absWorkingDir: import.meta.dirname,
      // An alias is looked up from the working folder.
      alias: Object.fromEntries(Object.keys(manifest.devDependencies).map((name) => [name, name])),
      external: [
        '@nestjs/microservices',
        '@nestjs/websockets',
        '@apollo/gateway',
        '@mercuriusjs/gateway',
        'class-*',
        'ts-morph',
        'typescript',
      ],
      outfile,
      bundle: true,
      minify: true,
      platform: 'node',
      loader: { '.node': 'copy' },
      logLevel: 'error',
    });
  });

  it('warns of the skipped middleware and of the ignored filter', async () => {
    const text = await warnings('filtered');
    expect(text).toContain('With @nestjs/platform-fastify 11.1.23, a request can skip the middleware');
    expect(text).toContain('ignores the filter of a subscription (news)');
  });

  it('says nothing of filters where there is none', async () => {
    expect(await warnings('unfiltered')).not.toContain('ignores the filter');
  });
});

describeWithRedis('A Cluster of ioredis', () => {
  let cluster: Awaited<ReturnType<typeof startCluster>>;
  beforeAll(async () => void (cluster = await startCluster()));
  afterAll(() => cluster?.stop());
  const PIPELINED = { enableAutoPipelining: true };

  it.each([
    ['5.10 with auto-pipelining', true, Cluster, PIPELINED],
    ['5.10 with auto-pipelining, connected lazily', true, Cluster, { ...PIPELINED, lazyConnect: true }],
    ['5.10 without auto-pipelining', false, Cluster, {}],
    [
      '5.10 with scripts left out',
      false,
      Cluster,
      { ...PIPELINED, autoPipeliningIgnoredCommands: ['eval', 'evalsha'] },
    ],
    ['5.11 with auto-pipelining', false, MendedCluster, PIPELINED],
  ])('%s: fails and is warned of: %s', async (_, isBad, Client: any, options: any) => {
    const client = new Client([{ host: HOST, port: cluster.servers[0].port }], options);
    onTestFinished(() => client.disconnect());
    if (!options.lazyConnect) await once(client, 'ready');
    const { store, logger } = opened(new RedisStore({ client, ...PATIENT }));
    await store.invalidate('warm-up');
    const results = await Promise.allSettled(Array.from({ length: 30 }, () => store.invalidate(randomKey())));
    expect(results.some(({ status }) => status === 'rejected')).toBe(isBad);
    expect(logger.text('warn').includes('ioredis before 5.11')).toBe(isBad);
  });
});
