import { fileURLToPath } from 'node:url';
import { configDefaults, defineConfig } from 'vitest/config';
import { SlowestFiles } from './test/support/slowest-files.mts';

const lib = fileURLToPath(new URL('lib', import.meta.url));
const report = process.env.TEST_REPORT;

export const common = {
  resolve: {
    alias: [
      { find: /^nestjs-shiro$/, replacement: `${lib}/index.ts` },
      { find: /^nestjs-shiro\/permission$/, replacement: `${lib}/permission/index.ts` },
      { find: /^nestjs-shiro\/(.+)$/, replacement: `${lib}/integrations/$1/index.ts` },
    ],
  },
  test: {
    globalSetup: ['test/support/shared-folder.ts'],
    setupFiles: ['reflect-metadata'],
    testTimeout: 30_000,
    hookTimeout: 60_000,
    reporters: ['default', new SlowestFiles(), ...(report ? [['json', { outputFile: report }]] : [])],
  },
};

export default defineConfig({
  ...common,
  test: { ...common.test, include: ['test/**/*.test.ts'], exclude: [...configDefaults.exclude, 'test/versions/**'] },
});
