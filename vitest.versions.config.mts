// For scripts/test-version.mjs. The packages of one folder in test/versions take the place of the root's.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineConfig, type Plugin } from 'vitest/config';
import { RUNS } from './test/versions/runs.mjs';
import { common } from './vitest.config.mts';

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

export default defineConfig({
  ...common,
  plugins: [otherVersions],
  test: {
    ...common.test,
    include: suites.map((suite) => (suite.endsWith('.ts') ? suite : `${suite}/**/*.test.ts`)),
    setupFiles: [...common.test.setupFiles, 'test/versions/prove-version.ts', ...(existsSync(setUp) ? [setUp] : [])],
  },
});
