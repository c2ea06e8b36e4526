import { readFileSync } from 'node:fs';

/** The cases of one file in test/fixtures. */
export function conformanceCases(name: string): any[] {
  const text = readFileSync(`test/fixtures/${name}.jsonl`, 'utf8');
  return text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}
