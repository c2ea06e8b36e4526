interface Waiter {
  start(): void;
  refuse(error: Error): void;
}

/** Runs a few tasks per key at a time, and refuses when too many wait. */
export class KeyedQueue {
  private readonly lanes = new Map<string, { running: number; waiting: Waiter[] }>();

  constructor(
    private readonly maxRunning: number,
    private readonly maxWaiting: number,
    private readonly refusal: () => Error,
  ) {}

  async run<T>(key: string, task: () => Promise<T>): Promise<T> {
    const lane = this.lanes.get(key) ?? { running: 0, waiting: [] };
    this.lanes.set(key, lane);
    if (lane.running < this.maxRunning) lane.running++;
    else if (lane.waiting.length < this.maxWaiting)
      await new Promise<void>((start, refuse) => lane.waiting.push({ start, refuse }));
    else throw this.refusal();
    try {
      return await task();
    } finally {
      const next = lane.waiting.shift();
      if (next) next.start();
      else if (--lane.running === 0) this.lanes.delete(key);
    }
  }

  refuseWaiting(key: string, error: Error): void {
    for (const waiter of this.lanes.get(key)?.waiting.splice(0) ?? []) waiter.refuse(error);
  }
}
