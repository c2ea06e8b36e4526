import { once } from 'node:events';
import { Worker } from 'node:worker_threads';

// Source text rather than a file, so that it runs the same after a bundler or under a test runner.
// Writing each round into one buffer spares the garbage collector a buffer per round.
const SOURCE = `
  const { hash } = require('node:crypto');
  const { parentPort } = require('node:worker_threads');
  parentPort.on('message', ({ algorithm, start, rounds }) => {
    const state = Buffer.from(start, 'hex');
    for (let round = 0; round < rounds; round++) state.write(hash(algorithm, state, 'latin1'), 'latin1');
    parentPort.postMessage(state.toString('hex'));
  });
`;

/** Holds no more workers than the hashing queue runs at once. */
const idle = new Set<Worker>();

/** Digests `start`, then its digest, and so on, in another thread. Call it through the hashing queue. */
export async function repeatDigestInWorker(algorithm: string, start: Buffer, rounds: number): Promise<Buffer> {
  const [worker = startWorker()] = idle;
  idle.delete(worker);
  // Only a busy worker keeps the process alive.
  worker.ref();
  worker.postMessage({ algorithm, start: start.toString('hex'), rounds });
  const [result] = (await once(worker, 'message')) as [string];
  worker.unref();
  idle.add(worker);
  return Buffer.from(result, 'hex');
}

function startWorker(): Worker {
  // The application's flags and NODE_OPTIONS would load its loaders and agents again, or make SOURCE an ES module.
  const worker = new Worker(SOURCE, { eval: true, execArgv: [], env: {} });
  return worker.on('error', () => idle.delete(worker));
}
