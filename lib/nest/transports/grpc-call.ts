import type { EventEmitter } from 'node:events';
import { isRecord } from '../../errors/option-checks';
import type { Visit } from '../../subject/visit';

/** What a `@GrpcStreamCall()` handler is given first. */
export interface GrpcCall extends EventEmitter {
  cancelled: boolean;
}

function isMetadata(value: unknown): boolean {
  return isRecord(value) && typeof value.toHttp2Headers === 'function';
}

export function isGrpcCall(value: unknown): value is GrpcCall {
  return isRecord(value) && isMetadata(value.metadata) && typeof value.emit === 'function';
}

/** @param args the handler's */
export function isGrpc([first, second]: readonly unknown[]): boolean {
  return isMetadata(second) || isGrpcCall(first);
}

/** Such a handler returns at once and works in the call's listeners, so the visit lasts as long as the call. */
export function serveGrpcCall(visit: Visit, call: GrpcCall): void {
  const emit = call.emit.bind(call);
  call.emit = (event: string | symbol, ...args: unknown[]) => {
    try {
      return visit.run(() => emit(event, ...args));
    } finally {
      // The stream closes once it has been read. grpc-js says "cancelled" once the answer has gone, too.
      if (event === 'close' || event === 'cancelled') visit.end(() => !call.cancelled);
    }
  };
}
