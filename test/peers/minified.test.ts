import { build } from 'esbuild';
import { type ChildProcess, fork } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Visitor } from '../support/http';
import { cookieOf } from '../transports/support';
import { codesOf, openSocket } from './support/graphql-socket';

const ENTITIES = '{ _entities(representations: [{ __typename: "Account", id: 1 }]) { ... on Account { viewer } } }';
const ORIGIN = 'https://app.example';
/** What Nest loads only when it is used. */
const UNUSED = [
  '@apollo/gateway',
  '@fastify/multipart',
  '@nestjs/microservices',
  '@nestjs/websockets',
  'class-transformer',
  'class-validator',
  'ts-morph',
  'typescript',
];

const folder = mkdtempSync(join(tmpdir(), 'nestjs-shiro-bundle-'));
const bundle = join(folder, 'app.mjs');

beforeAll(async () => {
  await build({
    entryPoints: [join(import.meta.dirname, 'support/bundled.app.ts')],
    outfile: bundle,
    bundle: true,
    minify: true,
    platform: 'node',
    format: 'esm',
    banner: {
      js: "import { createRequire as createBundleRequire } from 'node:module'; const require = createBundleRequire(import.meta.url);",
    },
    loader: { '.node': 'copy' },
    nodePaths: [join(import.meta.dirname, 'node_modules')],
    external: UNUSED,
    logLevel: 'error',
  });
});
afterAll(() => rmSync(folder, { recursive: true, force: true }));

describe.each([
  ['express', 'enableCors'],
  ['fastify', 'enableCors'],
  ['fastify', 'plugin'],
])('A minified bundle on %s, with CORS by %s', (platform, corsBy) => {
  let child: ChildProcess;
  let guest: Visitor;
  let ann: Visitor;

  beforeAll(async () => {
    child = fork(bundle, [platform, corsBy], { stdio: ['ignore', 'ignore', 'inherit', 'ipc'], execArgv: [] });
    const port = await new Promise<number>((resolve, reject) => {
      child.once('message', resolve).once('exit', () => reject(new Error('The bundle did not start.')));
    });
    [guest, ann] = [new Visitor(port), new Visitor(port)];
    await ann.post('/login', { username: 'ann', password: 'secret' });
  });
  afterAll(() => void child.kill());

  it("keeps guests from federation's entities", async () => {
    const ask = async (visitor: Visitor, query: string) => (await visitor.post('/graphql', { query })).body;
    expect(codesOf(await ask(guest, ENTITIES))).toEqual(['UNAUTHENTICATED']);
    expect((await ask(ann, ENTITIES)).data).toEqual({ _entities: [{ viewer: 'ann' }] });
    expect(codesOf(await ask(ann, '{ secret }'))).toEqual(['UNAUTHORIZED']);
    expect(codesOf(await (await openSocket(guest.port, {})).ask(ENTITIES))).toEqual(['UNAUTHENTICATED']);
    const socket = await openSocket(ann.port, { headers: cookieOf(ann) });
    expect((await socket.ask(ENTITIES)).data).toEqual({ _entities: [{ viewer: 'ann' }] });
  });

  it('runs before middleware', async () => {
    expect(await guest.status('/served')).toBe(401);
    expect((await ann.get('/served')).text).toBe('ann');
  });

  it('lets a preflight pass, and gives a denial the CORS headers', async () => {
    const headers = { 'access-control-allow-origin': ORIGIN };
    const preflight = { origin: ORIGIN, 'access-control-request-method': 'GET' };
    expect(await guest.send('OPTIONS', '/served', { headers: preflight })).toMatchObject({ status: 204, headers });
    expect(await guest.get('/served', { origin: ORIGIN })).toMatchObject({ status: 401, headers });
  });

  it("keeps the names of our errors, though not of the application's classes", async () => {
    await guest.post('/login', { username: 'ann', password: 'wrong' });
    const { failures, className } = (await guest.get('/report')).body;
    expect(failures).toEqual(['IncorrectCredentialsError']);
    expect(className).not.toBe('Report');
  });
});
