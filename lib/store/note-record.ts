import { isRecord } from '../errors/option-checks';
import { storageKey } from '../support/storage-key';
import type { SessionRecord } from './security.store';

// A note is a record that is no session. Its owner is no user and its key follows from no secret, so no release
// lists it among a user's sessions or opens it as one.

export const NOTE_GROUP = 'notes---';
/** Of the notes that keep logins revoked, which no store may drop to make room. */
export const CUTOFF_GROUP = 'cutoffs-';

/** Notes of one owner and name have one key. */
export function noteRecord(owner: string, name: string, content: object, deadline: number): SessionRecord {
  const now = Date.now();
  return {
    key: owner.slice(0, 2) + storageKey(`note:${owner}:${name}`),
    owner,
    group: NOTE_GROUP,
    remember: null,
    createdAt: now,
    lastAccessAt: now,
    timeout: deadline - now,
    deadline,
    data: JSON.stringify({ v: 1, kind: 'note', ...content }),
    attributes: {},
  };
}

/** Empty when the note is corrupt. */
export function contentOf({ data }: SessionRecord): Record<string, unknown> {
  try {
    const content: unknown = JSON.parse(data);
    return isRecord(content) ? content : {};
  } catch {
    return {};
  }
}
