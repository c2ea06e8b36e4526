import type { IncomingMessage } from 'node:http';
import { findCurrentCaller } from '../../subject/current-caller';
import { HttpClient } from '../../web/http-client';
import type { Method } from '../access/class-members';
import { lostSubject } from '../lost-subject';
import type { ShiroRuntime } from '../shiro.runtime';
import { GraphqlOperation, OPERATION } from './graphql-operation';
import { isUpgrade, SocketConnection } from './socket-connection';

/** What a `context` function is given first: by graphql-ws, by Yoga, by Apollo on Express, or else the request itself. */
interface ContextSource {
  extra?: { request?: IncomingMessage };
  connectionParams?: unknown;
  req?: ContextSource;
  /** Yoga's, which is a Fetch API request. */
  request?: unknown;
  headers?: unknown;
}

/** The `context` option is the one place that sees both where an operation came from and what its resolvers get. */
export function identifyingContext(
  given: unknown,
  runtime: ShiroRuntime,
  shape: (error: unknown) => unknown,
): (source: ContextSource, ...rest: unknown[]) => Promise<unknown> {
  const connections = new WeakMap<IncomingMessage, SocketConnection>();
  return async (source, ...rest) => {
    const create = (): unknown => (typeof given === 'function' ? (given as Method)(source, ...rest) : given);
    const upgrade = source.extra?.request;
    // Yoga over subscriptions-transport-ws, where `extra` would be whatever `onConnect` took from the client.
    if (isUpgrade(source.req) && source.req !== upgrade) return create();

    if (!upgrade) {
      if (!isCurrentRequest(source.req ?? source)) throw shape(lostSubject('GraphQL'));
      return source.req && source.request ? withOperation(await create(), null) : create();
    }
    const connection = connections.get(upgrade) ?? new SocketConnection(runtime, upgrade, source.connectionParams);
    connections.set(upgrade, connection);
    const operation = await GraphqlOperation.overSocket(connection);
    return withOperation(await operation.run(create), operation);
  };
}

/** A copy, since the application may give every operation the same object. */
function withOperation(context: unknown, operation: GraphqlOperation | null): object {
  const made = context ?? {};
  const copy = Object.create(Object.getPrototypeOf(made) as object | null) as object;
  return Object.assign(copy, made, { [OPERATION]: operation });
}

function isCurrentRequest(request: ContextSource): boolean {
  const client = findCurrentCaller()?.client;
  return !request.headers || (client instanceof HttpClient && client.request.native === request);
}
