import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { describeError } from '../support/logger';
import { sendableBody, sendableStatus } from './sendable';

export { plainAddress } from '../support/plain-address';

/** Where an outer Express application has mounted this one. */
export interface Mount {
  readonly path: string;
  /** `false` when the path may be of the client's choosing, as under `/:tenant`. */
  readonly isFixed: boolean;
}

/** A request, on any platform. `address`, `secure` and `host` follow the adapter's own trust-proxy setting. */
export interface WebRequest {
  readonly method: string;
  /** Path and query, as sent, without the path of `mount`. */
  readonly url: string;
  readonly mount?: Mount;
  readonly headers: IncomingHttpHeaders;
  readonly address: string | undefined;
  readonly secure: boolean;
  /** With its port, if it has one. */
  readonly host: string | undefined;
  readonly raw: IncomingMessage;
  /** Express's or Fastify's own request. Its body is not parsed yet. */
  readonly native: unknown;
}

/** How a filter answers. After `send` or `redirect`, no later filter and no handler runs. */
export interface WebResponse {
  setHeader(name: string, value: string): void;
  /** A string goes as plain text, anything else as JSON. */
  send(status: number, body?: unknown): void;
  redirect(url: string, status?: number): void;
  readonly raw: ServerResponse;
}

export interface Answer {
  status: number;
  body?: unknown;
}

/** Percent-encodes what cannot stand in a header or a request line, and leaves the rest. */
export function toWireUrl(url: string): string {
  return url.replace(/[^\x21-\x7e]+/gu, encodeURIComponent);
}

/**
 * Holds the answer back, so that the platform can add its CORS and security headers first. It never throws, since a
 * filter may call it from a callback. What cannot be sent makes the answer a 500.
 */
export class PendingResponse implements WebResponse {
  answer: Answer | undefined;
  /** Why the answer is a 500, for the log. */
  fault: string | undefined;

  constructor(readonly raw: ServerResponse) {}

  get isAnswered(): boolean {
    return this.answer !== undefined || this.raw.headersSent;
  }

  setHeader(name: string, value: string): void {
    this.attempt(() => this.raw.setHeader(name, value));
  }

  send(status: number, body?: unknown): void {
    this.attempt(() => (this.answer = { status: sendableStatus(status), body: sendableBody(body) }));
  }

  redirect(url: string, status = 302): void {
    this.attempt(() => {
      this.answer = { status: sendableStatus(status) };
      this.raw.setHeader('Location', toWireUrl(url));
    });
  }

  private attempt(step: () => unknown): void {
    if (this.fault !== undefined) return;
    try {
      step();
    } catch (error) {
      this.fault = describeError(error);
      this.answer = { status: 500 };
    }
  }
}

/** Is this a browser that navigates, as opposed to a script or an API client? */
export function wantsPage({ headers }: WebRequest): boolean {
  return headers.accept?.includes('text/html') === true && headers['x-requested-with'] !== 'XMLHttpRequest';
}

export function isSafeMethod(method: string): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS';
}
