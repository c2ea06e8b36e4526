import type { Awaitable } from '../support/types';

/** One realm that supports the token. */
export interface RealmAttempt {
  readonly realm: string;
  /** Asks the realm, once. A wrong password and an outage are both `false`; the error is kept for the caller. */
  succeeds(): Promise<boolean>;
}

export interface AuthenticationStrategy {
  /** Gives the successful attempts that make up the subject, the primary one first. None fails the login. */
  select(attempts: readonly RealmAttempt[]): Awaitable<readonly RealmAttempt[]>;
}

export const STRATEGIES = {
  atLeastOneSuccessful: {
    async select(attempts) {
      const successful: RealmAttempt[] = [];
      for (const attempt of attempts) if (await attempt.succeeds()) successful.push(attempt);
      return successful;
    },
  },
  firstSuccessful: {
    async select(attempts) {
      for (const attempt of attempts) if (await attempt.succeeds()) return [attempt];
      return [];
    },
  },
  allSuccessful: {
    async select(attempts) {
      // Every realm is asked, or the time of a failure would tell that the first one took the password.
      const outcomes: boolean[] = [];
      for (const attempt of attempts) outcomes.push(await attempt.succeeds());
      return outcomes.every(Boolean) ? attempts : [];
    },
  },
} satisfies Record<string, AuthenticationStrategy>;

export type StrategyName = keyof typeof STRATEGIES;
