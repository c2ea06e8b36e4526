import { isProxy } from 'node:util/types';
import { isRecord } from '../errors/option-checks';
import { runAsNobody } from '../subject/current-caller';
import type { Method } from './access/class-members';

const detached = new WeakSet<object>();

/**
 * A ClientProxy connects at its first use, and some transports then read replies in a loop that would be that first
 * caller's. This makes each kind of ClientProxy that `provider` is, or holds, connect as nobody.
 */
export function detachClientProxies(provider: unknown): void {
  if (!isPlainly(provider)) return;
  const held = Object.values(Object.getOwnPropertyDescriptors(provider)).map(({ value }): unknown => value);
  for (const client of [provider, ...held]) {
    if (!isPlainly(client) || !(Object.getOwnPropertyDescriptor(client, 'routingMap')?.value instanceof Map)) continue;
    const kind = Object.getPrototypeOf(client) as { connect?: Method } | null;
    const connect = kind?.connect;
    if (!kind || typeof connect !== 'function' || detached.has(kind)) continue;
    detached.add(kind);
    kind.connect = function (...args) {
      return runAsNobody(() => connect.apply(this, args));
    };
  }
}

/** A proxy may throw at a look, and a Buffer has a property for each byte. */
function isPlainly(value: unknown): value is Record<string, unknown> {
  return !isProxy(value) && isRecord(value) && !ArrayBuffer.isView(value);
}
