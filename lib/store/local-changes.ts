import { ExpiringMap } from './expiring-map';
import type { GuardedStore } from './guarded.store';

const MAX_CHANGES = 50_000;

/** What this process has lately ended or cleared, in order, for checks that cannot wait for the store. */
export class LocalChanges {
  /** The number of changes so far. */
  count = 0;
  private forgottenUpTo = 0;
  private readonly latest = new ExpiringMap<number>(
    MAX_CHANGES,
    () => Infinity,
    (position) => (this.forgottenUpTo = position),
  );

  /** @param name a record's key, a topic, or any other name that cannot be taken for one */
  note(name: string): void {
    this.latest.set(name, ++this.count);
  }

  /** Did one of `names` change after `count` had that value? Yes, when that is too long ago to tell. */
  includeAny(names: readonly string[], since: number): boolean {
    return since < this.forgottenUpTo || names.some((name) => (this.latest.get(name) ?? 0) > since);
  }

  /** `store`, with each ending and clearing noted. One that fails counts too, since it may have taken effect. */
  watch(store: GuardedStore): GuardedStore {
    const endSessions = store.endSessions?.bind(store);
    return {
      ...store,
      invalidate: (topic) => store.invalidate(topic).finally(() => this.note(topic)),
      endSession: (key, tombstone) => store.endSession(key, tombstone).finally(() => this.note(key)),
      endSessions:
        endSessions &&
        ((keys, tombstone) => endSessions(keys, tombstone).finally(() => keys.forEach((key) => this.note(key)))),
      createSession: async (record, limit) => {
        const result = await store.createSession(record, limit);
        if (result.created) for (const { key } of result.evicted) this.note(key);
        return result;
      },
    };
  }
}
