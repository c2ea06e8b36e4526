import type { IncomingMessage } from 'node:http';
import { contexts } from '../subject/current-caller';
import { Visit } from '../subject/visit';

const VISIT = Symbol('nestjs-shiro visit');

type Marked = IncomingMessage & { [VISIT]?: Visit };

export function attachVisit(raw: IncomingMessage, visit: Visit): void {
  (raw as Marked)[VISIT] = visit;
  visit.request = raw;
}

export function visitOf(raw: IncomingMessage): Visit | undefined {
  return (raw as Marked)[VISIT];
}

/** The request's visit, if this code runs outside it. Middleware may have called `next()` from a pool's callback, as anyone. */
export function lostVisitOf(raw: IncomingMessage): Visit | undefined {
  const context = contexts.getStore();
  // Asked first, since reading a property of Express's request is slow.
  if (context instanceof Visit && context.request === raw) return undefined;
  const visit = visitOf(raw);
  // What this request's own middleware chose with `execute(next)` stays: it may hold less than the request's caller.
  return visit && context?.origin !== visit.origin ? visit : undefined;
}

/** Runs `work` as the caller of that request. */
export function inVisitOf<T>(raw: IncomingMessage, work: () => T): T {
  const visit = lostVisitOf(raw);
  return visit ? visit.run(work) : work();
}
