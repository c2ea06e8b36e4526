import { setTimeout as sleep } from 'node:timers/promises';
import { ExcessiveAttemptsError } from '../errors/authentication.errors';
import type { OutageReporter } from '../errors/outage-reporter';
import type { GuardedStore } from '../store/guarded.store';
import { storageKey } from '../support/storage-key';

/** A count of failures, and how high it may go. */
export interface FailureLimit {
  key: string;
  max: number;
  /** A lower count, from which attempts are treated differently. They reach it no faster than they reach `max`. */
  threshold?: number;
}

export interface Turn {
  /** The failures before it. */
  failures: number;
  /** It never rejects: a turn that is not given back runs out. */
  end(): Promise<void>;
}

/** The turns of an instance that died are free again after this long. */
const LEASE = 30_000;
const MAX_WAITING = 1024;
const FIRST_PAUSE = 10;
const LONGEST_PAUSE = 250;

/**
 * Lets as many attempts run at once, over all instances, as may still fail. The others wait to see how those end, so
 * parallel guesses cannot slip under the limit, and parallel right passwords are not refused.
 */
export class AttemptGate {
  private waiting = 0;

  constructor(
    private readonly store: GuardedStore,
    private readonly window: number,
    private readonly outages: OutageReporter,
  ) {}

  /** A failure has to be counted before its turn ends, so that it is always in one of the two counts. */
  async enter(limit: FailureLimit, deadline: number): Promise<Turn> {
    for (;;) {
      const turn = await this.tryEnter(limit);
      if (turn) return turn;
      await this.waitForRoom(limit, deadline);
    }
  }

  /** Gives the failures so far, and throws the 429 if they have reached the limit. */
  async checkFailures({ key, max }: FailureLimit): Promise<number> {
    const { count, remaining } = await this.store.countAttempts(key, 0, this.window);
    if (count >= max) throw new ExcessiveAttemptsError(remaining);
    return count;
  }

  private async tryEnter(limit: FailureLimit): Promise<Turn | undefined> {
    const key = runningKey(limit);
    const { count: running, remaining } = await this.store.countAttempts(key, 1, LEASE);
    const expiresAt = Date.now() + remaining;
    const end = async (): Promise<void> => {
      // Past its lease, it would end another attempt's turn.
      if (Date.now() < expiresAt) await this.store.countAttempts(key, -1, LEASE).catch(() => {});
    };
    try {
      const failures = await this.checkFailures(limit);
      if (running <= roomAfter(failures, limit)) return { failures, end };
    } catch (error) {
      await end();
      throw error;
    }
    await end();
    return undefined;
  }

  /** It only reads, so that those who wait take no room from each other. */
  private async waitForRoom(limit: FailureLimit, deadline: number): Promise<void> {
    if (this.waiting >= MAX_WAITING) throw this.busy(`${MAX_WAITING} logins are waiting for their turn`);
    this.waiting++;
    try {
      for (let pause = FIRST_PAUSE; Date.now() < deadline; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
        await sleep(pause * (0.5 + Math.random() / 2));
        const { count: running } = await this.store.countAttempts(runningKey(limit), 0, LEASE);
        if (running < roomAfter(await this.checkFailures(limit), limit)) return;
      }
    } finally {
      this.waiting--;
    }
    throw this.busy("a login waited too long for its account's earlier logins to end");
  }

  private busy(cause: string): Error {
    return this.outages.report('The login throttle', cause);
  }
}

function runningKey({ key }: FailureLimit): string {
  return storageKey(`running:${key}`);
}

function roomAfter(failures: number, { max, threshold = 0 }: FailureLimit): number {
  return (failures < threshold ? Math.min(threshold, max) : max) - failures;
}
