import { nextTurn } from './next-turn';

/** Short, since many works may begin in one turn. */
const FIRST_TURN = 1;
const TURN = 5;

/** Settles when the last work in line has had its turn. */
let line: Promise<unknown> = Promise.resolve();

/**
 * Runs `steps` to their end, and lets the event loop in every few milliseconds. Short work ends without a wait. Long
 * works take turns, so that many of them hold the loop no longer than one.
 */
export async function inTurns<T>(steps: Generator<void, T, void>): Promise<T> {
  for (let until = performance.now() + FIRST_TURN; ;) {
    const step = steps.next();
    if (step.done) return step.value;
    if (performance.now() < until) continue;
    await (line = line.then(() => nextTurn()));
    until = performance.now() + TURN;
  }
}
