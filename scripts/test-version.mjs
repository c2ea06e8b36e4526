// Runs suites on another version: `npm run test:version -- nest-11 [arguments of Vitest]`.
import { spawnSync } from 'node:child_process';
import { delimiter, dirname, join, resolve } from 'node:path';
import { RUNS } from '../test/versions/runs.mjs';

const [name, ...rest] = process.argv.slice(2);
if (!Object.hasOwn(RUNS, name)) throw new Error(`Name one of: ${Object.keys(RUNS).join(', ')}.`);
const folder = resolve('test/versions', name);
const node =
  RUNS[name].of === 'node'
    ? join(folder, `node_modules/node-${process.platform}-${process.arch}/bin/node`)
    : process.execPath;

function run(program, args) {
  const env = { ...process.env, TEST_VERSION: name, PATH: dirname(program) + delimiter + process.env.PATH };
  const { status, error } = spawnSync(program, args, { env, stdio: 'inherit' });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

run(process.execPath, ['scripts/install-test-package.mjs', 'test/peers', folder]);
run(node, ['node_modules/vitest/vitest.mjs', 'run', '--config', 'vitest.versions.config.mts', ...rest]);
