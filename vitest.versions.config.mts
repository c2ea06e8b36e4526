// For scripts/test-version.mjs. The packages of one folder in test/versions take the place of the root's.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Plugin } from 'vitest/config';
import { testFilesIn } from './test/support/schedule.mts';
import { RUNS } from './test/versions/runs.mjs';
import { configFor } from './vitest.config.mts';

const name = process.env.TEST_VERSION as keyof typeof RUNS;
const { suites, of } = RUNS[name];
const manifest = join(import.meta.dirname, 'test/versions', name, 'package.json');
const setUp = join(manifest, '../set-up.ts');
const replaced = Object.keys(JSON.parse(readFileSync(manifest, 'utf8')).devDependencies ?? {});

const otherVersions: Plugin = {
  name: 'other-versions',
  enforce: 'pre',
  resolveId(id) {
    if (replaced.some((it) => id === it || id.startsWith(`${it}/`))) return this.resolve(id, manifest);
    if (of === '@nestjs/core' && id.startsWith('@nestjs/')) {
      throw new Error(`${id} would bring the root's Nest along. Add it to test/versions/${name}.`);
    }
  },
};

const files = suites.flatMap((suite) => {
  const found = testFilesIn('test').filter((file) => file.startsWith(suite));
  if (found.length === 0) throw new Error(`No test file starts with ${suite}.`);
  return found;
});

export default configFor(
  files,
  [otherVersions],
  ['test/versions/prove-version.ts', ...(existsSync(setUp) ? [setUp] : [])],
);
