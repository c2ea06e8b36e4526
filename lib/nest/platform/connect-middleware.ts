import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ConnectMiddleware } from './platform';

/** Runs them in order, alike on every platform. `done` is told the first error, and is not called once one has answered. */
export function runMiddleware(
  [middleware, ...rest]: readonly ConnectMiddleware[],
  request: IncomingMessage,
  response: ServerResponse,
  done: (error?: Error) => void,
): void {
  if (!middleware) return done();
  let isCalled = false;
  const next = (error?: unknown): void => {
    if (isCalled || response.writableEnded) return;
    isCalled = true;
    // Never the value itself: to Express, the word 'route' is no error, and would lead past security.
    if (error) done(typeof error === 'object' ? (error as Error) : new Error('A middleware in `before` failed.'));
    else runMiddleware(rest, request, response, done);
  };
  const fail = (error: unknown): void => next(error || true);
  try {
    const result = middleware(request, response, next);
    if (result instanceof Promise) result.catch(fail);
  } catch (error) {
    fail(error);
  }
}
