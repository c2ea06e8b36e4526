import type { GuardedStore } from './guarded.store';
import type { SessionRecord, SessionTombstone } from './security.store';

const KEYS_PER_CALL = 100;
/** Writes for one user wait for each other, and in SQL each holds a pooled connection meanwhile. */
const CALLS_AT_ONCE = 4;
/** After this many in a row the store is down, and each further batch would cost a timeout. */
const MAX_FAILED_BATCHES = 3;

/** Ends records of one owner a few at a time, so that others get their turn. It goes on past a failure, then throws it. */
export async function endInBatches(
  store: GuardedStore,
  keys: readonly string[],
  tombstone: SessionTombstone | undefined,
  onEnded: (record: SessionRecord) => void,
): Promise<void> {
  const size = store.endSessions ? KEYS_PER_CALL : CALLS_AT_ONCE;
  const failures: unknown[] = [];
  let failedBatches = 0;
  for (let start = 0; start < keys.length && failedBatches < MAX_FAILED_BATCHES; start += size) {
    const batch = keys.slice(start, start + size);
    const results = await Promise.allSettled(
      store.endSessions
        ? [store.endSessions(batch, tombstone)]
        : batch.map(async (key) => [await store.endSession(key, tombstone)]),
    );
    for (const result of results) {
      if (result.status === 'rejected') failures.push(result.reason);
      else for (const record of result.value) if (record) onEnded(record);
    }
    failedBatches = results.every(({ status }) => status === 'rejected') ? failedBatches + 1 : 0;
  }
  if (failures.length > 0) throw failures[0];
}
