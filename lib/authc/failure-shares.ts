import type { GuardedStore } from '../store/guarded.store';
import { storageKey } from '../support/storage-key';
import type { Identity } from './identity';
import { failureShareKey } from './keys';
import { unnamedAccount } from './throttle-hints';

const CLAIM_LEASE = 10_000;

/** Whom an attempt was aimed at: the accounts that the realms found or, where they name none, the name as typed. */
export interface Target {
  username: string;
  accounts: readonly Identity[];
}

/** Knows whose the failures in a count are. Several accounts can share one, and a login forgives only its own. */
export class FailureShares {
  constructor(private readonly store: GuardedStore) {}

  /** @param remaining the time that the count has left, which its shares must not outlive */
  async add(countKey: string, target: Target, remaining: number): Promise<void> {
    await this.store.countAttempts(shareKey(countKey, target), 1, Math.max(1, Math.floor(remaining)));
  }

  async forgive(countKey: string, target: Target): Promise<void> {
    const { store } = this;
    // Two logins at once would each subtract the same share.
    const claim = storageKey(`forgiving:${shareKey(countKey, target)}`);
    if ((await store.countAttempts(claim, 1, CLAIM_LEASE)).count > 1) return;
    try {
      const unnamed = target.accounts.map((account) => ({ ...account, principal: unnamedAccount(target.username) }));
      for (const accounts of [target.accounts, unnamed, []]) {
        const key = shareKey(countKey, { ...target, accounts });
        const { count } = await store.countAttempts(key, 0, CLAIM_LEASE);
        if (count > 0) await store.clearAttempts(key);
        for (let left = count; left > 0; left--) await store.countAttempts(countKey, -1, CLAIM_LEASE);
      }
    } finally {
      await store.clearAttempts(claim);
    }
  }
}

function shareKey(countKey: string, { username, accounts }: Target): string {
  return failureShareKey(countKey, username, accounts);
}
