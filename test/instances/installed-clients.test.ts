import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { type AddressInfo, connect } from 'node:net';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { describeWithRedis, HOST, RedisServer } from '../support/redis';
import { aclUrlOf, allowOnly, MANUAL } from '../support/redis-acl';
import { bundle, ROOT, scratchFolder } from './instances';

const run = promisify(execFile);
const scratch = scratchFolder();
const [library, certificate, key] = ['redis.cjs', 'cert.pem', 'key.pem'].map((name) => join(scratch, name));

// The process must end by itself, also after a store that was closed while it was connecting.
const RECONNECTS = `
const { RedisStore } = require('./redis.cjs');
const context = { logger: console, onExpired() {} };
(async () => {
  const [hasty, store] = [1, 2].map(() => new RedisStore({ url: process.argv[2], timeout: 20000 }));
  hasty.open(context);
  await hasty.close();
  store.open(context);
  const counts = [(await store.countAttempts('a', 1, 60000)).count];
  await require('node:util').promisify(require('node:child_process').execFile)('redis-cli', ['-u', process.argv[2], 'CLIENT', 'KILL', 'TYPE', 'normal']);
  counts.push((await store.countAttempts('a', 1, 60000)).count);
  await store.close();
  console.log(counts.join());
})().catch((error) => console.log(error.message));`;

// Prints a line for each URL: a count, or the error once the store knows why it has no connection.
const COUNTS = `
const { RedisStore } = require('./redis.cjs');
(async () => {
  for (const [url, fails] of JSON.parse(process.argv[2])) {
    const store = new RedisStore({ url, timeout: fails ? 200 : 20000 });
    store.open({ logger: console, onExpired() {} });
    let result;
    do {
      await new Promise((resolve) => setTimeout(resolve, 10));
      result = await store.countAttempts('a', 1, 60000).then(({ count }) => count, ({ message }) => message);
    } while (fails && /no answer/.test(result));
    console.log(result);
    await store.close();
  }
})().catch((error) => console.log(error.message));`;

/** A project that has no Redis package but these. */
function projectWith(packages: Record<string, string>) {
  const project = mkdtempSync(join(scratch, 'project-'));
  mkdirSync(join(project, 'node_modules'));
  for (const [name, source] of Object.entries({ '@nestjs': '@nestjs', ...packages })) {
    symlinkSync(join(ROOT, 'node_modules', source), join(project, 'node_modules', name));
  }
  return project;
}

function programWith(packages: Record<string, string>, source: string) {
  const project = projectWith(packages);
  copyFileSync(library, join(project, 'redis.cjs'));
  writeFileSync(join(project, 'main.cjs'), source);
  return join(project, 'main.cjs');
}

/** Bundles a program into a project that has no Redis package. */
async function bundled(program: string, format: 'cjs' | 'esm') {
  const outfile = join(projectWith({}), format === 'esm' ? 'app.mjs' : 'app.cjs');
  const banner =
    "import { createRequire as createBundleRequire } from 'node:module'; const require = createBundleRequire(import.meta.url);";
  const { warnings } = await build({
    entryPoints: [program],
    outfile,
    format,
    bundle: true,
    minify: true,
    platform: 'node',
    external: ['@nestjs/*'],
    banner: format === 'esm' ? { js: banner } : {},
  });
  expect(warnings).toEqual([]);
  return outfile;
}

async function outputOf(program: string, argument: string, env = {}) {
  const options = { env: { PATH: process.env.PATH, ...env }, timeout: 25_000 };
  return (await run(process.execPath, [program, argument], options)).stdout.trim();
}

/** TLS in front of `redis`. `names` has the server name of each connection, or false for none. */
async function startTls(redis: RedisServer) {
  const names: unknown[] = [];
  const server = createServer({ cert: readFileSync(certificate), key: readFileSync(key) }, (near) => {
    names.push(near.servername);
    const far = connect(redis.port, HOST).on('error', () => {});
    near.on('error', () => {}).on('close', () => far.destroy());
    near.pipe(far).pipe(near);
  }).listen(0, HOST);
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return { names, port: (server.address() as AddressInfo).port };
}

describeWithRedis('RedisStore with a URL', () => {
  beforeAll(async () => {
    await bundle('lib/integrations/redis/index.ts', library);
    const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost,IP:${HOST}`;
    await run('openssl', [...request.split(' '), '-keyout', key, '-out', certificate]);
  });

  describe.each<Record<string, string>>([
    { redis: 'redis4' },
    { redis: 'redis5' },
    { redis: 'redis' },
    { ioredis: 'ioredis' },
  ])('and only %j installed', (packages) => {
    it('connects, reconnects and closes', async () => {
      const { url } = await RedisServer.forTest();
      expect(await outputOf(programWith(packages, RECONNECTS), url)).toBe('1,2');
    });

    it('sends the TLS server name, unless the host is an address', async () => {
      const { names, port } = await startTls(await RedisServer.forTest());
      const urls = JSON.stringify(['localhost', HOST].map((host) => [`rediss://${host}:${port}`]));
      expect(await outputOf(programWith(packages, COUNTS), urls, { NODE_EXTRA_CA_CERTS: certificate })).toBe('1\n2');
      expect(names).toEqual(['localhost', false]);
    });

    it("uses its database with the manual's commands, and no other without SELECT", async () => {
      const [allowing, denying] = await Promise.all([RedisServer.forTest(), RedisServer.forTest()]);
      await allowOnly(allowing, [...MANUAL.store, ...MANUAL.database]);
      await allowOnly(denying, MANUAL.store);
      const urls = JSON.stringify([[aclUrlOf(allowing, 3)], [aclUrlOf(denying, 3), 'fails']]);
      expect(await outputOf(programWith(packages, COUNTS), urls)).toMatch(/^1\n.*'select'.*$/);
      expect(await allowing.cli('-n', 3, 'DBSIZE')).toBe('1');
      expect(await denying.keys()).toEqual([]);
    });
  });

  it.each([
    ['redis', 'cjs'],
    ['redis', 'esm'],
    ['ioredis', 'cjs'],
    ['ioredis', 'esm'],
  ] as const)('works in a bundle of %s as %s', async (name, format) => {
    const { url } = await RedisServer.forTest();
    expect(await outputOf(await bundled(programWith({ [name]: name }, RECONNECTS), format), url)).toBe('1,2');
  });

  it('says what to install when there is no client', async () => {
    const program = programWith({}, RECONNECTS);
    for (const file of [program, await bundled(program, 'esm')]) {
      expect(await outputOf(file, `redis://${HOST}:1`)).toContain('Run `npm install redis`');
    }
  });
});
