import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { TestProject } from 'vitest/node';

declare module 'vitest' {
  interface ProvidedContext {
    sharedFolder: string;
  }
}

/** Vitest's global set-up: a folder for what the files of one run build once between them. */
export default function setUp(project: TestProject) {
  const folder = mkdtempSync(join(tmpdir(), 'shiro-shared-'));
  symlinkSync(join(project.config.root, 'node_modules'), join(folder, 'node_modules'), 'junction');
  project.provide('sharedFolder', folder);
  return () => rmSync(folder, { recursive: true, force: true });
}
