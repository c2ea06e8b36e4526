import { availableParallelism } from 'node:os';
import { SecurityUnavailableError } from '../errors/system.errors';

const MAX_WAITING = 512;
const DEFAULT_LIBUV_THREADS = 4;

// The state is per process, as the cores and threads are.
const maxRunning = spareThreads();
const waiting: (() => void)[] = [];
let running = 0;

/** Leaves a core to the event loop, and half of libuv's threads to files, DNS and compression. */
function spareThreads(): number {
  const configured = Number.parseInt(process.env.UV_THREADPOOL_SIZE ?? '', 10);
  const threads = Number.isNaN(configured) ? DEFAULT_LIBUV_THREADS : configured;
  return Math.max(1, Math.min(availableParallelism() - 1, Math.floor(threads / 2)));
}

/** Runs a slow hash when its turn comes. */
export async function queueHashing<T>(work: () => Promise<T>): Promise<T> {
  if (running < maxRunning) running++;
  else if (waiting.length < MAX_WAITING) await new Promise<void>((start) => waiting.push(start));
  else throw new SecurityUnavailableError(`The hashing queue is full: ${MAX_WAITING} passwords are waiting.`);
  try {
    return await work();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else running--;
  }
}
