import type { SessionChange, SessionLimit, SessionRecord, UpdateResult } from './security.store';

// The contract's rules, for the stores that can run them in this process.

/** Which of the owner's live records, earliest first, stand in the way of `record`. */
export function sessionsOverLimit(
  live: readonly SessionRecord[],
  record: SessionRecord,
  limit: SessionLimit,
): SessionRecord[] {
  const rivals = live.filter(
    (other) =>
      other.group === record.group &&
      other.key !== limit.succeeds &&
      (record.remember === null || other.remember !== record.remember),
  );
  return rivals.slice(0, Math.max(0, rivals.length + 1 - limit.max));
}

/** The record after `change`. The given one stays as it is. */
export function applyChange(
  record: SessionRecord,
  change: SessionChange,
): { record: SessionRecord; result: UpdateResult } {
  const changed: SessionRecord = {
    ...record,
    lastAccessAt: Math.max(record.lastAccessAt, change.lastAccessAt ?? 0),
    timeout: change.timeout ?? record.timeout,
    data: change.data ?? record.data,
  };
  if (!change.attribute) return { record: changed, result: { status: 'updated' } };

  const { name, value, maxCount } = change.attribute;
  const attributes = new Map(Object.entries(record.attributes));
  const previous = attributes.get(name);
  if (value === null) attributes.delete(name);
  else if (previous === undefined && attributes.size >= maxCount) return { record, result: { status: 'full' } };
  else attributes.set(name, value);
  changed.attributes = Object.fromEntries(attributes);
  return { record: changed, result: { status: 'updated', previous } };
}
