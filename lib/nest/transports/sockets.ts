import type { IncomingMessage } from 'node:http';

/** What we use of a socket.io socket, and of a `ws` one. */
export interface Socket {
  request?: IncomingMessage;
  handshake?: { auth?: unknown };
  once?(event: string, listener: () => void): unknown;
  connected?: boolean;
  emit?(event: string, data: unknown): unknown;
  disconnect?(): unknown;

  readyState?: number;
  send?(text: string): unknown;
  close?(code: number): unknown;
}

const OPEN = 1;
const POLICY_VIOLATION = 1008;

const isPlain = (socket: Socket): boolean => typeof socket.readyState === 'number';

export function isOpen(socket: Socket): boolean {
  return isPlain(socket) ? socket.readyState === OPEN : socket.connected !== false;
}

/** Calls `listener` at once for a socket that is closed, or that would not say when it is. */
export function onClose(socket: Socket, listener: () => void): void {
  if (isOpen(socket) && socket.once) socket.once(isPlain(socket) ? 'close' : 'disconnect', listener);
  else listener();
}

export function sendEvent(socket: Socket, event: string, data: unknown): void {
  if (!isOpen(socket)) return;
  if (isPlain(socket)) socket.send?.(JSON.stringify({ event, data }));
  else socket.emit?.(event, data);
}

export function closeSocket(socket: Socket): void {
  if (isPlain(socket)) socket.close?.(POLICY_VIOLATION);
  else socket.disconnect?.();
}
