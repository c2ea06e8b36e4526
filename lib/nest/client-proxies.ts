import { isProxy } from 'node:util/types';
import { isRecord } from '../errors/option-checks';
import { contexts, runAsNobody } from '../subject/current-caller';
import type { Method } from './access/class-members';

const detached = new WeakSet<object>();

/**
 * A ClientProxy connects at its first use, and some transports then read replies in a loop that would be that first
 * caller's. This makes each kind of ClientProxy that `provider` is, or holds, connect as nobody, and hand each reply
 * on as whoever asked.
 */
export function detachClientProxies(provider: unknown): void {
  if (!isPlainly(provider)) return;
  const held = Object.values(Object.getOwnPropertyDescriptors(provider)).map(({ value }): unknown => value);
  for (const client of [provider, ...held]) {
    if (!isPlainly(client) || !(Object.getOwnPropertyDescriptor(client, 'routingMap')?.value instanceof Map)) continue;
    const kind = Object.getPrototypeOf(client) as { connect?: Method; createObserver?: Method } | null;
    const connect = kind?.connect;
    if (!kind || typeof connect !== 'function' || detached.has(kind)) continue;
    detached.add(kind);
    kind.connect = function (...args) {
      return runAsNobody(() => connect.apply(this, args));
    };
    const { createObserver } = kind;
    if (!createObserver) continue;
    kind.createObserver = function (...args) {
      const [onReply, asker] = [createObserver.apply(this, args) as Method, contexts.getStore()];
      return (...reply: unknown[]) => contexts.run(asker, onReply, ...reply);
    };
  }
}

/** A proxy may throw at a look, and a Buffer has a property for each byte. */
function isPlainly(value: unknown): value is Record<string, unknown> {
  return !isProxy(value) && isRecord(value) && !ArrayBuffer.isView(value);
}
