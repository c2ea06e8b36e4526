import type { IncomingMessage } from 'node:http';
import { contexts } from '../subject/current-caller';
import type { Visit } from '../subject/visit';

const VISIT = Symbol('nestjs-shiro visit');

type Marked = IncomingMessage & { [VISIT]?: Visit };

export function attachVisit(raw: IncomingMessage, visit: Visit): void {
  (raw as Marked)[VISIT] = visit;
}

export function visitOf(raw: IncomingMessage): Visit | undefined {
  return (raw as Marked)[VISIT];
}

/** Runs `work` as the caller of that request. Middleware may have called `next()` from a pool's callback, as anyone. */
export function inVisitOf<T>(raw: IncomingMessage, work: () => T): T {
  const visit = visitOf(raw);
  const context = contexts.getStore();
  // What this request's own middleware chose with `execute(next)` stays: it may hold less than the request's caller.
  return !visit || context?.origin === visit.origin ? work() : visit.run(work);
}
