import { AsyncLocalStorage } from 'node:async_hooks';
import { SecurityUnavailableError } from '../errors/system.errors';
import { nextTurn } from '../support/next-turn';

const MAX_WAITING = 100_000;
/** A load that takes longer moves to a second set of places, so that a few that hang do not hold up everyone else. */
const MAX_HOLD = 1000;

interface Waiter {
  start(): void;
  refuse(error: Error): void;
}

/** Set within a load. A realm may ask for another user's grants, and must not wait in line behind itself. */
const loads = new AsyncLocalStorage<{ isOver: boolean }>();
let loadsUnderWay = 0;

export function isWithinLoad(): boolean {
  return loads.getStore()?.isOver === false;
}

/** Lets one realm load for a few users at a time. The others wait for as long as the realm keeps answering. */
export class LoadQueue {
  private running = 0;
  private slow = 0;
  private readonly waiting = new Set<Waiter>();
  /** Kept, since a fresh iterator would step over every deleted slot again. */
  private line: Iterator<Waiter, undefined> | undefined;
  private answeredAt = -Infinity;
  private lineFormedAt = 0;

  constructor(
    private readonly realm: string,
    private readonly maxRunning: number,
    private readonly realmTimeout: number,
  ) {}

  async run<T>(load: () => Promise<T>): Promise<T> {
    if (isWithinLoad()) return load();
    if (this.running < this.maxRunning) this.running++;
    else await this.wait();

    const startedAt = performance.now();
    let isSlow = false;
    const stepAside = (): void => {
      if (this.slow >= this.maxRunning) return;
      isSlow = true;
      this.slow++;
      this.handOver();
    };
    const timer = setTimeout(stepAside, MAX_HOLD).unref();
    try {
      const result = await asLoad(load);
      this.answeredAt = performance.now();
      return result;
    } catch (error) {
      const silentSince = Math.max(this.answeredAt, Math.min(startedAt, this.lineFormedAt));
      // A timer may fire a little early by this clock.
      if (performance.now() - silentSince >= 0.9 * this.realmTimeout) this.refuseAll();
      throw error;
    } finally {
      clearTimeout(timer);
      if (isSlow) this.slow--;
      else this.handOver();
    }
  }

  private wait(): Promise<void> {
    if (this.waiting.size >= MAX_WAITING) {
      throw new SecurityUnavailableError(`${MAX_WAITING} users are waiting for their grants from realm ${this.realm}.`);
    }
    if (this.waiting.size === 0) this.lineFormedAt = performance.now();
    return new Promise((start, refuse) => this.waiting.add({ start, refuse }));
  }

  private handOver(): void {
    const next = (this.line ??= this.waiting.values()).next().value;
    if (next) {
      this.waiting.delete(next);
      // In the next turn, or a realm that answers at once would serve the whole line without a break.
      void nextTurn().then(() => next.start());
    } else {
      this.line = undefined;
      this.running--;
    }
  }

  private refuseAll(): void {
    const error = new SecurityUnavailableError(`Realm ${this.realm} has given no grants for ${this.realmTimeout} ms.`);
    for (const waiter of this.waiting) waiter.refuse(error);
    this.waiting.clear();
  }
}

async function asLoad<T>(load: () => Promise<T>): Promise<T> {
  const mark = { isOver: false };
  loadsUnderWay++;
  try {
    return await loads.run(mark, load);
  } finally {
    mark.isOver = true;
    // Before Node 24, each storage that is on slows every promise of the process.
    if (--loadsUnderWay === 0) loads.disable();
  }
}
