import { relative } from 'node:path';
import type { Reporter, TestModule } from 'vitest/node';

const SHOWN = 8;

/** Ends a run with the files that took longest, their imports included. */
export class SlowestFiles implements Reporter {
  onTestRunEnd(modules: readonly TestModule[]) {
    if (modules.length <= SHOWN) return;
    const files = modules.map((module) => {
      const { duration, collectDuration, setupDuration } = module.diagnostic();
      return { path: relative('.', module.moduleId), time: duration + collectDuration + setupDuration };
    });
    const lines = files
      .sort((a, b) => b.time - a.time)
      .slice(0, SHOWN)
      .map(({ path, time }) => `${(time / 1000).toFixed(1).padStart(9)} s  ${path}`);
    console.log([' Slowest files', ...lines, ''].join('\n'));
  }
}
