import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { defineConfig, type Plugin } from 'vitest/config';
import { isIsolated, testFilesIn, WaitersFirst } from './test/support/schedule.mts';
import { SlowestFiles } from './test/support/slowest-files.mts';

const lib = join(import.meta.dirname, 'lib');
const alias = [
  { find: /^nestjs-shiro$/, replacement: `${lib}/index.ts` },
  { find: /^nestjs-shiro\/permission$/, replacement: `${lib}/permission/index.ts` },
  { find: /^nestjs-shiro\/(.+)$/, replacement: `${lib}/integrations/$1/index.ts` },
];
const report = process.env.TEST_REPORT;

export function configFor(files: string[], plugins: Plugin[] = [], setupFiles: string[] = []) {
  return defineConfig({
    test: {
      globalSetup: ['test/support/shared-folder.ts'],
      reporters: ['default', new SlowestFiles(), ...(report ? [['json', { outputFile: report }] as const] : [])],
      // Many tests wait for a server, so there are more workers than cores.
      maxWorkers: Math.min(availableParallelism() + 2, 8),
      sequence: { sequencer: WaitersFirst },
      projects: [false, true].map((isolate) => ({
        plugins,
        resolve: { alias },
        test: {
          name: isolate ? 'isolated' : 'shared',
          isolate,
          include: files.filter((file) => isIsolated(file) === isolate),
          setupFiles: ['reflect-metadata', ...setupFiles],
          // These only end a test that hangs. On a busy machine, a sound one can take half a minute.
          testTimeout: 90_000,
          hookTimeout: 120_000,
        },
      })),
    },
  });
}

export default configFor(testFilesIn('test').filter((file) => !file.startsWith('test/versions/')));
