import { buildSync } from 'esbuild';
import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { inject } from 'vitest';

const PACKAGES = join(__dirname, 'node_modules');

/** Generates the client of schema.prisma into a new folder. */
export async function generateClient(): Promise<string> {
  const cwd = mkdtempSync(join(inject('sharedFolder'), 'prisma-'));
  symlinkSync(PACKAGES, join(cwd, 'node_modules'), 'junction');
  cpSync(join(__dirname, 'schema.prisma'), join(cwd, 'schema.prisma'));
  // Prisma would download an engine that it does not use here, and ask for updates.
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
  await promisify(execFile)(process.execPath, [join(PACKAGES, 'prisma/build/index.js'), 'generate'], { cwd, env });
  return cwd;
}

export function connect(folder: string, connectionString: string): any {
  const outfile = join(folder, 'client.cjs');
  const entryPoints = [join(folder, 'generated/client.ts')];
  buildSync({ entryPoints, outfile, bundle: true, packages: 'external', platform: 'node', logLevel: 'error' });
  const load = createRequire(outfile);
  const adapter = new (load('@prisma/adapter-pg').PrismaPg)({ connectionString });
  return new (load(outfile).PrismaClient)({ adapter });
}
