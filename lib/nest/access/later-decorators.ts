let pending: (() => unknown)[] = [];

/**
 * Decorators above ours run after it, and may wrap the method in something that answers by itself. A class is whole
 * once the code that defines it has run, or once one of its methods is called.
 */
export function afterOtherDecorators(secure: () => unknown): void {
  if (pending.push(secure) === 1) queueMicrotask(catchUpWithDecorators);
}

export function catchUpWithDecorators(): void {
  if (pending.length === 0) return;
  const due = pending;
  pending = [];
  for (const secure of due) secure();
}
