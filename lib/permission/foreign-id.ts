/** The text of an id that JSON has no type for: a bigint, or MongoDB's ObjectId. `undefined` for anything else. */
export function foreignIdText(value: unknown): string | undefined {
  if (typeof value === 'bigint') return String(value);
  const id = value as { toHexString?: () => unknown } | null;
  const text = typeof id === 'object' && typeof id?.toHexString === 'function' ? id.toHexString() : undefined;
  return typeof text === 'string' ? text : undefined;
}
