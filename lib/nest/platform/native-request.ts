import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { WebRequest } from '../../web/exchange';

/** What Express's and Fastify's requests have in common. */
export interface NativeRequest {
  readonly ip?: string;
  readonly protocol?: string;
  readonly host?: string;
}

/** The proxy-aware values are worked out on demand, since most requests need none of them. */
export class PlatformRequest implements WebRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: IncomingHttpHeaders;

  constructor(
    readonly native: NativeRequest,
    readonly raw: IncomingMessage,
  ) {
    this.method = raw.method ?? '';
    this.url = raw.url ?? '';
    this.headers = raw.headers;
  }

  get address(): string | undefined {
    return this.native.ip;
  }

  get secure(): boolean {
    return this.native.protocol === 'https';
  }

  get host(): string | undefined {
    return this.native.host;
  }
}
