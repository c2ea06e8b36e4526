import { fork } from 'node:child_process';
import { once } from 'node:events';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';

export function median(values) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
}

/** The median, and the range that all rounds lie in. */
export function spread(values, digits = 0) {
  const show = (value) => value.toLocaleString('en', { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return `${show(median(values))} (${show(Math.min(...values))}–${show(Math.max(...values))})`;
}

/** Round by round, so that both sides of a ratio met the same machine. */
export function ratios(numerators, denominators) {
  return numerators.map((value, round) => value / denominators[round]);
}

export function printTable(title, header, rows) {
  console.log(`\n## ${title}\n`);
  for (const row of [header, header.map(() => '---'), ...rows]) console.log(`| ${row.join(' | ')} |`);
}

export function printTarget(what, figure, isMet) {
  console.log(`- ${isMet ? 'met' : 'MISSED'}: ${what}: ${figure}`);
}

/** Each contestant has a process of its own, so that none shares a heap, compiled code or async hooks with another. */
export async function startContestant(file, ...args) {
  return startContestantWith([], file, ...args);
}

export async function startContestantWith(flags, file, ...args) {
  const child = fork(new URL(file, import.meta.url), args, { execArgv: ['--expose-gc', ...flags] });
  const died = once(child, 'exit').then(([code]) => {
    throw new Error(`${file} ${args.join(' ')} ended with code ${code}`);
  });
  died.catch(() => {});
  const next = async () => (await Promise.race([once(child, 'message'), died]))[0];
  return {
    ready: await next(),
    ask: (question) => (child.send(question), next()),
    stop: () => child.kill(),
  };
}

/** The child's side of `startContestant`. */
export function serve(ready, answer) {
  process.on('message', async (question) => process.send(await answer(question)));
  process.on('disconnect', () => process.exit());
  process.send(ready);
}

/** Measures each name once a round, in an order that rotates. */
export async function interleave(names, rounds, measure) {
  const results = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const turn of names.keys()) {
      const name = names[(turn + round) % names.length];
      results[name].push(await measure(name));
    }
  }
  return results;
}

/** The longest pause of the event loop during `work`, in milliseconds. */
export async function longestPause(work) {
  const delay = monitorEventLoopDelay({ resolution: 1 });
  delay.enable();
  // It measures from one of its ticks to the next, so there has to be one on either side.
  await sleep(5);
  await work();
  await sleep(5);
  delay.disable();
  return delay.max / 1e6;
}

/** With the array buffers, which lie outside the heap. */
export function heapMegabytes() {
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return (heapUsed + arrayBuffers) / 2 ** 20;
}
