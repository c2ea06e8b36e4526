import type { IncomingMessage } from 'node:http';
import { lostVisitOf } from '../../web/request-visits';

type Handle = (this: unknown, ...args: unknown[]) => unknown;

const restored = new WeakSet<object>();

/** Makes every middleware and route of Express's router start as its own request's caller, whoever called `next()`. */
export function restoreCallerInLayers(layer: object): void {
  const prototype = Object.getPrototypeOf(layer) as Record<string, Handle | undefined>;
  if (restored.has(prototype)) return;
  restored.add(prototype);
  for (const [name, requestAt] of Object.entries({ handleRequest: 0, handleError: 1 })) {
    const handle = prototype[name];
    // Without it the guard refuses a request that has lost its caller.
    if (!handle) continue;
    prototype[name] = function (...args) {
      const visit = lostVisitOf(args[requestAt] as IncomingMessage);
      return visit ? visit.run(() => handle.apply(this, args)) : handle.apply(this, args);
    };
  }
}
