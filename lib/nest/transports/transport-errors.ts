import { isRecord } from '../../errors/option-checks';
import type { ShiroError } from '../../errors/shiro.error';
import { isGrpc } from './grpc-call';
import { sendEvent, type Socket } from './sockets';

// `body` is what an HTTP client would get, after `errors.format`. `error.message` is for the log alone.

const GRPC_INTERNAL = 13;
const GRPC_CODES: Readonly<Record<number, number>> = { 400: 3, 401: 16, 403: 7, 429: 8, 503: 14 };

function nestPayload(error: ShiroError, body: unknown): object {
  return { status: 'error', ...(isRecord(body) ? body : { message: body ?? error.getResponse().message }) };
}

export function sendSocketError(socket: Socket, error: ShiroError, body: unknown, pattern: unknown): void {
  sendEvent(socket, 'exception', { ...nestPayload(error, body), cause: { pattern } });
}

/** @param args the handler's */
export function rpcError(error: ShiroError, body: unknown, args: readonly unknown[]): object {
  if (!isGrpc(args)) return nestPayload(error, body);
  return { code: GRPC_CODES[error.getStatus()] ?? GRPC_INTERNAL, message: error.getResponse().message };
}

/** Not an `HttpException`, since Nest's Apollo driver would replace its code and send its inner message. */
export function graphqlError(error: ShiroError, body: unknown, GraphqlError: new (message: string) => Error): Error {
  const { message, code, statusCode: status, reason } = error.getResponse();
  return Object.assign(new GraphqlError(message), {
    extensions: { code, status, ...(reason && { reason }), originalError: body },
  });
}
