import { onTestFinished } from 'vitest';

export const MINUTE = 60_000;

/** Lets a test move `Date.now()` forward. Timers and sockets stay real. */
export function movableClock() {
  const realNow = Date.now;
  let offset = 0;
  Date.now = () => realNow() + offset;
  onTestFinished(() => {
    Date.now = realNow;
  });
  return { advance: (ms: number) => void (offset += ms) };
}

/** A point in some code that a test can wait for, hold, and then release. */
export function checkpoint() {
  let arrive!: () => void;
  let release!: () => void;
  const reached = new Promise<void>((resolve) => (arrive = resolve));
  const released = new Promise<void>((resolve) => (release = resolve));
  return { reached, release, pass: () => (arrive(), released) };
}
