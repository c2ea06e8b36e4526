// Fails when something in a release's API report is gone or narrowed in today's.
import { readFileSync } from 'node:fs';
import { breakingChanges } from './api/breaking-changes.mjs';

const read = (name) => readFileSync(`test/package/${name}.txt`, 'utf8');
const problems = breakingChanges(read('released-api-report'), read('api-report'));
if (problems.length > 0) {
  console.error(
    `These changes break code written against the released API:\n${problems.map((text) => `- ${text}`).join('\n')}`,
  );
  process.exitCode = 1;
}
