import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { build } from 'esbuild';
import { afterAll, expect, onTestFinished } from 'vitest';
import { TableRealm } from '../support/accounts';
import { Visitor } from '../support/http';
import { programOf } from '../support/programs';

export const ROOT = resolve(__dirname, '../..');

/** A temporary folder, removed after the suite. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'shiro-instances-'));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Bundles `entry` with lib; packages stay outside. */
export async function bundle(entry: string, outfile: string) {
  const tsconfig = join(ROOT, 'tsconfig.json');
  await build({
    entryPoints: [join(ROOT, entry)],
    outfile,
    tsconfig,
    bundle: true,
    packages: 'external',
    platform: 'node',
    keepNames: true,
  });
}

export const instanceApp = () => programOf('test/instances/instance.app.ts');

/** The accounts and URL rules that a test's instances read, as they would from a database. */
export function deploymentIn(folder: string) {
  const dataFile = join(folder, `${randomUUID()}.json`);
  const data = { accounts: new TableRealm().accounts, rules: { '/**': 'anon' } as Record<string, string> };
  const change = (edit: (current: typeof data) => unknown) => {
    edit(data);
    writeFileSync(`${dataFile}.new`, JSON.stringify(data));
    renameSync(`${dataFile}.new`, dataFile);
  };
  change(() => {});
  const start = (settings: object, env?: object) => startInstance({ dataFile, ...settings }, env);
  const startTwo = (a: object, b = a) => Promise.all([start(a), start({ platform: 'fastify', ...b })]);
  return { change, start, startTwo };
}

async function startInstance(settings: object, env?: object) {
  const child = fork(await instanceApp(), [JSON.stringify(settings)], {
    execArgv: [],
    silent: true,
    env: { ...process.env, ...env },
  });
  let output = '';
  for (const stream of [child.stdout!, child.stderr!]) stream.on('data', (chunk) => (output += chunk));
  const exited = once(child, 'exit').then(([code]) => code as number | null);
  onTestFinished(async () => void (child.kill('SIGKILL'), await exited));
  const [port] = await Promise.race([
    once(child, 'message'),
    exited.then(() => Promise.reject(new Error(`The instance ended:\n${output}`))),
  ]);

  const control = (action: string, principal?: string) => new Visitor(port).post('/control', { action, principal });
  return {
    control,
    /** The same browser, sent to this instance. */
    as: (visitor: Visitor) => new Visitor(port, visitor.cookies),
    visitor: () => new Visitor(port),
    async login(username: string, rememberMe = false) {
      const visitor = new Visitor(port);
      expect((await visitor.post('/login', { username, rememberMe })).status).toBe(200);
      return visitor;
    },
    calls: async () => (await control('report')).body.calls,
    log: async () => (await control('report')).body.log + output,
    /** Has the application closed, and gives the exit code once the process has ended by itself. */
    close: () => (child.disconnect(), exited),
  };
}

export type Instance = Awaited<ReturnType<typeof startInstance>>;
