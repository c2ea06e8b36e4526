import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Mount, WebRequest } from '../../web/exchange';
import { isSamePath } from '../../web/request-path';

/** What Express's and Fastify's requests have in common. */
export interface NativeRequest {
  readonly ip?: string;
  readonly protocol?: string;
  readonly host?: string;
}

interface ExpressRequest {
  readonly baseUrl?: string;
  readonly app?: { path?(): string };
}

function mountOf(request: ExpressRequest): Mount | undefined {
  const { baseUrl } = request;
  if (!baseUrl) return undefined;
  return { path: baseUrl, isFixed: isSamePath(baseUrl, request.app?.path?.()) };
}

/** The proxy-aware values are worked out on demand, since most requests need none of them. */
export class PlatformRequest implements WebRequest {
  readonly method: string;
  readonly url: string;
  readonly mount: Mount | undefined;
  readonly headers: IncomingHttpHeaders;

  constructor(
    readonly native: NativeRequest,
    readonly raw: IncomingMessage,
  ) {
    this.method = raw.method ?? '';
    this.url = raw.url ?? '';
    this.mount = mountOf(native as ExpressRequest);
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
