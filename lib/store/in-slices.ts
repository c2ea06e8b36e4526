import type { LRUCache } from 'lru-cache';

const SLICE = 500;

/** Visits a few items each turn of the event loop, so that a sweep never pauses the process for long. */
export function inSlices<T>(items: Iterator<T, undefined>, visit: (item: T) => void, done?: () => void): void {
  for (let seen = 0; seen < SLICE; seen++) {
    const next = items.next();
    if (next.done) return done?.();
    visit(next.value);
  }
  setTimeout(() => inSlices(items, visit, done), 0).unref();
}

export function sweepExpired<V extends object>(cache: LRUCache<string, V>, expiryOf: (value: V) => number): void {
  inSlices([...cache.keys()].values(), (key) => {
    const value = cache.peek(key);
    if (value && expiryOf(value) <= Date.now()) cache.delete(key);
  });
}
