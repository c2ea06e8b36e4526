import type { AsyncLocalStorage } from 'node:async_hooks';
import { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { contexts } from './current-caller';

type Storages = Set<WeakRef<AsyncLocalStorage<unknown>>>;
type Emit = (this: Socket, event: string | symbol, ...args: unknown[]) => boolean;

/** A test runner loads this module once for each file, beside one `net`. All copies share the first one's patch. */
const STORAGES = Symbol.for('nestjs-shiro.caller-storages');
const own = new WeakRef(contexts);

/**
 * A connection remembers the context that opened it, so the callbacks of a pool or a broker's client would run as
 * whichever caller came first. This gives the events of outgoing connections no caller at all.
 */
export function detachSockets(): void {
  const known = Reflect.get(Socket, STORAGES) as Storages | undefined;
  if (known) return void known.add(own);
  const storages: Storages = new Set([own]);
  Object.defineProperty(Socket, STORAGES, { value: storages });

  /* eslint-disable @typescript-eslint/unbound-method -- each is applied to its socket */
  const emit: Emit = function (...args) {
    // Node hands an HTTP client's socket from request to request, and its context with it.
    if (!(this as { _httpMessage?: unknown })._httpMessage) {
      for (const reference of storages) {
        const storage = reference.deref();
        if (!storage) storages.delete(reference);
        else if (storage.getStore()) return storage.run(undefined, () => emit.apply(this, args));
      }
    }
    return (Socket.prototype.emit as Emit).apply(this, args);
  };
  const connect = Socket.prototype.connect as (this: Socket, ...args: unknown[]) => Socket;
  // Not for every socket: a child process's pipes are sockets too, and belong to whoever started it.
  Socket.prototype.connect = function (this: Socket, ...args: unknown[]) {
    if (this.emit === Socket.prototype.emit) Object.defineProperty(this, 'emit', asMethod(emit));
    return connect.apply(this, args);
  };
  /* eslint-enable @typescript-eslint/unbound-method */
  // One that is laid over an open socket never connects.
  Object.defineProperty(TLSSocket.prototype, 'emit', asMethod(emit));
}

function asMethod(value: Emit): PropertyDescriptor {
  return { value, writable: true, configurable: true };
}
