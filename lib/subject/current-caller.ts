import { AsyncLocalStorage } from 'node:async_hooks';
import { ConfigurationError } from '../errors/system.errors';
import type { Caller } from '../login/caller';

/** What running code carries along. It says whom that code serves at the moment, if anyone. */
export interface CallerContext {
  readonly caller: Caller | undefined;
  /** Set while the caller's grants are being loaded anew. It never rejects. */
  readonly reloading?: Promise<Caller>;
  /** Is this what a request or message has left running? */
  readonly isOver?: boolean;
  /** The number of the visit that this is, or whose code chose it. */
  readonly origin?: number;
}

export const contexts = new AsyncLocalStorage<CallerContext | undefined>();

/** For a caller that is kept on purpose: all that it starts is that caller's for good. A request has a `Visit`. */
export function keptContext(caller: Caller): CallerContext {
  return { caller, origin: contexts.getStore()?.origin };
}

export function runAsCaller<T>(caller: Caller, work: () => T): T {
  return contexts.run(keptContext(caller), work);
}

export function runAsNobody<T>(work: () => T): T {
  return contexts.getStore() ? contexts.run(undefined, work) : work();
}

export function findCurrentCaller(): Caller | undefined {
  return contexts.getStore()?.caller;
}

export function currentCaller(): Caller {
  const context = contexts.getStore();
  const caller = context?.caller;
  if (caller) return caller;
  const cause = context
    ? 'the request that started this code ended more than backgroundTimeout ago'
    : 'this code runs outside a request, or in a callback of a connection. Pass such a callback through subject.bind()';
  throw new ConfigurationError(
    `There is no current subject, since ${cause}. For a job, get one from securityManager.subjectFor(principal) or createSubject(), and run the code in subject.execute(() => …).`,
  );
}
