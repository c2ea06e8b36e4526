import { setImmediate } from 'node:timers/promises';

/** Settles in the next turn of the event loop. Taken at load, so that a test's fake timers do not stop our own work. */
export const nextTurn: () => Promise<void> = setImmediate;
