import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const lib = fileURLToPath(new URL('lib', import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      { find: /^nestjs-shiro$/, replacement: `${lib}/index.ts` },
      { find: /^nestjs-shiro\/permission$/, replacement: `${lib}/permission/index.ts` },
      { find: /^nestjs-shiro\/(.+)$/, replacement: `${lib}/integrations/$1/index.ts` },
    ],
  },
  test: {
    include: ['test/**/*.test.ts'],
    setupFiles: ['reflect-metadata'],
    testTimeout: 30_000,
    hookTimeout: 60_000,
  },
});
