import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Answer, WebRequest } from '../../web/exchange';
import type { WebSecurity } from '../../web/web-security';

/** A method's type, so that middleware for Express's own request and response fits too. */
export type ConnectMiddleware = {
  handle(request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void): unknown;
}['handle'];

/** What differs between Express and Fastify. `request` and `response` are the platform's own objects. */
export interface Platform {
  /** Puts `web` in front of everything that the platform serves, and `before` in front of that. */
  install(web: WebSecurity, before: readonly ConnectMiddleware[]): void;
  requestOf(request: unknown): WebRequest;
  rawResponseOf(response: unknown): ServerResponse;
  send(response: unknown, answer: Answer): void;
}

export function encodeBody({ body }: Answer): { type: string; text: string } | undefined {
  if (body === undefined) return undefined;
  return typeof body === 'string'
    ? { type: 'text/plain; charset=utf-8', text: body }
    : { type: 'application/json; charset=utf-8', text: JSON.stringify(body) };
}

/** CORS middleware answers every OPTIONS request, but only a real preflight may go past a rule that denies it. */
export function isPlainOptions({ method, headers }: WebRequest): boolean {
  return (
    method === 'OPTIONS' && (headers.origin === undefined || headers['access-control-request-method'] === undefined)
  );
}

/** Runs callback-style steps one after the other. One that answers ends the run, and one that fails is passed over. */
export function runSteps<S>(steps: readonly S[], run: (step: S, next: () => void) => void, done: () => void): void {
  const [step, ...rest] = steps;
  if (step === undefined) return done();
  let called = false;
  const next = (): void => {
    if (called) return;
    called = true;
    runSteps(rest, run, done);
  };
  try {
    run(step, next);
  } catch {
    next();
  }
}
