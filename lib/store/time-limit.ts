import { setTimeout as sleep } from 'node:timers/promises';

export const DEFAULT_TIMEOUT = 1000;
export const POLL_INTERVAL = 5;

const MAX_OVERDUE = 1000;
/** Node runs a longer timer at once. */
const MAX_TIMER = 2 ** 31 - 1;

/**
 * Gives up on calls that take too long. A driver holds on to such a call until its server answers, so past a
 * number of them new calls are refused: a frozen server cannot fill the memory.
 */
export class TimeLimit {
  private running = 0;
  private readonly overdue = new Set<Promise<unknown>>();
  private overdueWeight = 0;

  constructor(
    private readonly server: string,
    readonly timeout: number,
    /** Hears of each call that is given up or refused. */
    private readonly onStall?: () => void,
  ) {}

  /**
   * `deadline` is on the clock of `performance.now()`. `work` must start nothing after it.
   * @param weight how many calls it stands for, if it is a batch
   */
  run<T>(work: (deadline: number) => Promise<T>, weight = 1): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.overdueWeight >= MAX_OVERDUE) {
        this.onStall?.();
        throw new Error(`${this.server} has left ${MAX_OVERDUE} calls unanswered`);
      }
      const call = work(performance.now() + this.timeout);
      let settled = false;
      const giveUp = (): void => {
        if (settled) return;
        settled = true;
        this.running--;
        this.overdue.add(call);
        this.overdueWeight += weight;
        reject(this.tooLate());
        this.onStall?.();
      };
      // After a pause of this process, timers run before the answers that arrived meanwhile are read.
      const timer = setTimeout(() => setImmediate(giveUp), Math.min(this.timeout, MAX_TIMER));
      const finish = (): void => {
        if (this.overdue.delete(call)) this.overdueWeight -= weight;
        if (settled) return;
        settled = true;
        this.running--;
        clearTimeout(timer);
      };
      this.running++;
      call.then(finish, finish);
      call.then(resolve, reject);
    });
  }

  tooLate(): Error {
    return new Error(`${this.server} gave no answer within ${this.timeout} ms`);
  }

  /** For a new connection: some drivers never settle the calls of the one that they lost. */
  forgetOverdue(): void {
    this.overdue.clear();
    this.overdueWeight = 0;
  }

  /** Waits for the calls under way, for one timeout at most. */
  async drain(): Promise<void> {
    const deadline = performance.now() + this.timeout;
    while (this.running > 0 && performance.now() < deadline) await sleep(POLL_INTERVAL);
  }
}
