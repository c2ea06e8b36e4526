import type { IncomingHttpHeaders } from 'node:http';
import type { AuthenticationToken } from '../../credentials/tokens';
import { aFunction, type OptionCheck, shape } from '../../errors/option-checks';
import type { Awaitable } from '../../support/types';

/** What a WebSocket client sent when it connected. */
export interface Handshake {
  readonly headers: IncomingHttpHeaders;
  /** Path and query. */
  readonly url: string;
  /** socket.io's `auth`, or GraphQL's `connectionParams`. Empty for a plain WebSocket. */
  readonly auth: Readonly<Record<string, unknown>>;
}

type FoundToken = Awaitable<AuthenticationToken | null | undefined>;

/** Each hook is asked at every message, and its token logs in for that message only. */
export interface TransportOptions {
  /** For microservices: the handler's `@Payload()` and `@Ctx()`. With no token, the caller is a guest. */
  rpc?(this: void, data: unknown, context: unknown): FoundToken;
  /** For gateways and GraphQL sockets. With no token, the handshake's session counts. */
  ws?(this: void, handshake: Handshake): FoundToken;
}

export const checkTransports: OptionCheck = shape({ rpc: aFunction, ws: aFunction });
