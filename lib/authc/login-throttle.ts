import { ExcessiveAttemptsError } from '../errors/authentication.errors';
import type { GuardedStore } from '../store/guarded.store';
import { KeyedQueue } from '../support/keyed-queue';
import { storageKey } from '../support/storage-key';
import { addressGroup } from './address-group';

export interface ThrottleOptions {
  /** Failed logins for one account from one address. Default 10. */
  maxAttempts?: number;
  /** Failed logins for one account from all addresses. Default: ten times `maxAttempts`. */
  maxAttemptsPerAccount?: number;
  /** How long they are counted, from the first. Default 15 minutes. */
  window?: number;
}

/** `'undecided'`: no realm judged the password, so the attempt taught a guesser nothing. */
export type Verdict = 'accepted' | 'rejected' | 'undecided';

const MAX_RUNNING = 4;
const MAX_WAITING = 256;

/** Counts an attempt before it runs, so that parallel guesses cannot slip under the limit. */
export class LoginThrottle {
  private readonly maxAttempts: number;
  private readonly maxAttemptsPerAccount: number;
  private readonly window: number;
  /** Without it, a burst of correct logins (Basic authentication, say) would use up the attempts. */
  private readonly queue: KeyedQueue;

  constructor(
    options: ThrottleOptions,
    private readonly store: GuardedStore,
  ) {
    this.maxAttempts = options.maxAttempts ?? 10;
    this.maxAttemptsPerAccount = options.maxAttemptsPerAccount ?? this.maxAttempts * 10;
    this.window = options.window ?? 15 * 60_000;
    const running = Math.min(MAX_RUNNING, this.maxAttempts, this.maxAttemptsPerAccount);
    this.queue = new KeyedQueue(running, MAX_WAITING, () => new ExcessiveAttemptsError());
  }

  /** `attempt` is told how many attempts came before it from this address. */
  run<T extends { verdict: Verdict }>(
    username: string,
    address: string | undefined,
    attempt: (earlier: number) => Promise<T>,
  ): Promise<T> {
    const { account, source } = keysOf(username, address);
    return this.queue.run(source, async () => {
      // The address comes first, so that one address alone cannot reach the account's ceiling.
      const earlier = (await this.reserve(source, this.maxAttempts)) - 1;
      await this.reserve(account, this.maxAttemptsPerAccount).catch(async (error: unknown) => {
        await this.release(source);
        throw error;
      });
      const outcome = await attempt(earlier);
      if (outcome.verdict !== 'rejected') {
        const forgiven = outcome.verdict === 'accepted' ? this.store.clearAttempts(source) : this.release(source);
        await Promise.all([forgiven, this.release(account)]);
      }
      return outcome;
    });
  }

  async failures(username: string, address: string | undefined): Promise<number> {
    return (await this.store.countAttempts(keysOf(username, address).source, 0, this.window)).count;
  }

  private async reserve(key: string, max: number): Promise<number> {
    const { count, remaining } = await this.store.countAttempts(key, 1, this.window);
    if (count <= max) return count;
    await this.release(key);
    throw new ExcessiveAttemptsError(remaining);
  }

  private async release(key: string): Promise<void> {
    await this.store.countAttempts(key, -1, this.window);
  }
}

function keysOf(username: string, address: string | undefined): { account: string; source: string } {
  // Databases find `admin` under `Admin`, `ádmin` and `admin `, so those share a count.
  const name = username
    .normalize('NFKD')
    .replace(/[\p{M}\p{C}\s]/gu, '')
    .toUpperCase()
    .toLowerCase();
  return {
    account: storageKey(`attempts:${name}`),
    source: storageKey(`attempts-from:${addressGroup(address ?? '')}\n${name}`),
  };
}
