import { availableParallelism } from 'node:os';
import { SecurityUnavailableError } from '../errors/system.errors';
import { KeyedQueue } from '../support/keyed-queue';

const MAX_WAITING = 512;
const DEFAULT_LIBUV_THREADS = 4;

// The state is per process, as the cores and threads are.
const queue = new KeyedQueue(
  spareThreads(),
  MAX_WAITING,
  () => new SecurityUnavailableError(`The hashing queue is full: ${MAX_WAITING} passwords are waiting.`),
);

/** Leaves a core to the event loop, and half of libuv's threads to files, DNS and compression. */
function spareThreads(): number {
  const configured = Number.parseInt(process.env.UV_THREADPOOL_SIZE ?? '', 10);
  const threads = Number.isNaN(configured) ? DEFAULT_LIBUV_THREADS : configured;
  return Math.max(1, Math.min(availableParallelism() - 1, Math.floor(threads / 2)));
}

/** Runs a slow hash when its turn comes. */
export function queueHashing<T>(work: () => Promise<T>): Promise<T> {
  return queue.run('hashing', work);
}
