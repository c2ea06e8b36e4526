import { setImmediate } from 'node:timers/promises';

/** Settles in the next turn of the event loop. Taken at load, so that a test's fake timers do not stop our own work. */
export const nextTurn: () => Promise<void> = setImmediate;

let thisTurn: Promise<void> | undefined;

/** As `nextTurn`, with one promise for all who ask in a turn. They then go on side by side, a step at a time. */
export function endOfTurn(): Promise<void> {
  return (thisTurn ??= nextTurn().then(() => (thisTurn = undefined)));
}
