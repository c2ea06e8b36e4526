import type { WebSocketAdapter } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import type { IncomingMessage } from 'node:http';
import { findCurrentCaller } from '../../subject/current-caller';
import { type ClassLike, type Method, methodsOf } from '../access/class-members';
import { keepSecured, standIn } from '../access/secure-method';
import type { ShiroRuntime } from '../shiro.runtime';
import { GatewaySocket } from './gateway-socket';
import { MessageClient } from './message-caller';
import type { Socket } from './sockets';

type Adapter = WebSocketAdapter<unknown, Socket>;

/** A gateway's class is shared by all applications in a process. Its hooks find their own through the socket. */
const sockets = new WeakMap<object, GatewaySocket>();
const hookWrappers = new WeakSet<Method>();

/** Stands between Nest and whichever WebSocket adapter the application ends up with. */
export function watchSocketAdapter(config: ApplicationConfig, runtime: ShiroRuntime): void {
  const getAdapter = config.getIoAdapter.bind(config);
  let watched: Adapter | undefined;
  config.getIoAdapter = () => {
    const adapter = getAdapter() as Adapter;
    if (adapter && adapter !== watched) identifyMessages((watched = adapter), runtime);
    return adapter;
  };
}

function identifyMessages(adapter: Adapter, runtime: ShiroRuntime): void {
  const socketOf = (client: Socket, upgrade?: IncomingMessage): GatewaySocket => {
    let socket = sockets.get(client);
    if (!socket) sockets.set(client, (socket = new GatewaySocket(runtime, client, upgrade)));
    return socket;
  };
  const bindConnect = adapter.bindClientConnect.bind(adapter);
  const bindHandlers = adapter.bindMessageHandlers.bind(adapter);

  adapter.bindClientConnect = (server, callback: Method): unknown =>
    bindConnect(server, (client: Socket, ...rest: unknown[]) => {
      socketOf(client, rest[0] as IncomingMessage | undefined);
      return callback(client, ...rest);
    });
  adapter.bindMessageHandlers = (client, handlers, transform): unknown => {
    const socket = socketOf(client);
    const identified = handlers.map((handler) => ({
      ...handler,
      callback: (...args: unknown[]) => socket.message(() => handler.callback(...args)),
    }));
    return bindHandlers(client, identified, transform);
  };
}

/** Gives a gateway's `handleConnection` and `handleDisconnect` the subject of their socket. */
export function identifyHooks(gateway: ClassLike): void {
  for (const name of ['handleConnection', 'handleDisconnect']) {
    const hook = methodsOf(gateway).get(name);
    if (!hook || hookWrappers.has(hook)) continue;
    const wrapper: Method = function (...args) {
      const run = (): unknown => hook.apply(this, args);
      const socket = sockets.get(args[0] as object);
      if (!socket || isInHook(args[0], name)) return run();
      return name === 'handleConnection' ? socket.connect(run) : socket.disconnect(run);
    };
    hookWrappers.add(wrapper);
    const value = keepSecured(standIn(wrapper, hook), hook);
    Object.defineProperty(gateway.prototype, name, { value, writable: true, configurable: true });
  }
}

/** As in a call through `super`. */
function isInHook(socket: unknown, name: string): boolean {
  const client = findCurrentCaller()?.client;
  return client instanceof MessageClient && client.marks[0] === socket && client.marks[1] === name;
}
