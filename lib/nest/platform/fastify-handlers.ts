import type { IncomingMessage, ServerResponse } from 'node:http';
import { inVisitOf } from '../../web/request-visits';
import type { ConnectMiddleware } from './platform';

type Method = (this: unknown, ...args: unknown[]) => unknown;

export interface RouteRegistry {
  addHook(name: 'onRoute', hook: (route: { handler: Method }) => void): unknown;
  decorate(this: RouteRegistry, name: string, ...rest: unknown[]): unknown;
  use?: Method;
}

/** Makes every route, and whatever follows a middleware, start as its own request's caller, whoever called `next()`. */
export function restoreCallerInHandlers(instance: RouteRegistry): void {
  instance.addHook('onRoute', (route) => {
    const { handler } = route;
    route.handler = Object.assign(function (this: unknown, ...args: unknown[]) {
      // @fastify/websocket puts the socket before the request.
      const raw = rawOf(args[0]) ?? rawOf(args[1]);
      return raw ? inVisitOf(raw, () => handler.apply(this, args)) : handler.apply(this, args);
    }, handler);
  });

  if (instance.use) instance.use = restoring(instance.use);
  // A testing module adds middleware support only when it starts.
  // eslint-disable-next-line @typescript-eslint/unbound-method -- a plugin's own instance inherits and calls it
  const { decorate } = instance;
  instance.decorate = function (name, value, ...rest) {
    return decorate.call(
      this,
      name,
      name === 'use' && typeof value === 'function' ? restoring(value as Method) : value,
      ...rest,
    );
  };
}

function rawOf(request: unknown): IncomingMessage | undefined {
  return (request as { raw?: IncomingMessage } | undefined)?.raw;
}

function restoring(use: Method): Method {
  const wrap = (item: unknown): unknown => {
    if (Array.isArray(item)) return item.map(wrap);
    // Under @fastify/express, four parameters mark an error handler, and `handle` a router or an application.
    if (typeof item !== 'function' || item.length > 3 || 'handle' in item) return item;
    return (request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void) =>
      (item as ConnectMiddleware)(request, response, (error) => inVisitOf(request, () => next(error)));
  };
  return function (...args) {
    return use.apply(this, args.map(wrap));
  };
}
