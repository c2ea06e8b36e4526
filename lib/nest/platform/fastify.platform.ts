import type { IncomingMessage, ServerResponse } from 'node:http';
import { ConfigurationError, InvalidRequestError } from '../../errors/system.errors';
import { type Answer, PendingResponse, type WebRequest } from '../../web/exchange';
import { pathOf } from '../../web/request-path';
import type { WebSecurity } from '../../web/web-security';
import { runMiddleware } from './connect-middleware';
import { restoreCallerInHandlers, type RouteRegistry } from './fastify-handlers';
import { type NativeRequest, PlatformRequest } from './native-request';
import { type ConnectMiddleware, encodeBody, isPlainOptions, type Platform, runSteps } from './platform';

interface Request extends NativeRequest {
  raw: IncomingMessage;
  params?: Record<string, unknown>;
}

interface Reply {
  raw: ServerResponse;
  code(status: number): Reply;
  type(contentType: string): Reply;
  send(body?: string): unknown;
}

type Hook = (request: Request, reply: Reply, done: (error?: Error) => void) => void;

export interface FastifyInstance {
  addHook(this: FastifyInstance, name: string, hook: Hook): unknown;
  decorateRequest(this: FastifyInstance, name: string, ...rest: unknown[]): unknown;
  after(callback: () => void): unknown;
  hasDecorator(name: string): boolean;
}

export class FastifyPlatform implements Platform {
  private readonly corsHooks = new WeakSet<Hook>();

  constructor(private readonly instance: FastifyInstance) {}

  install(web: WebSecurity, before: readonly ConnectMiddleware[]): void {
    const hook: Hook = (native, reply, done) => {
      // Taken first: Fastify has routed already, so the rules must not see a URL that middleware rewrites.
      const request = this.requestOf(native);
      if (before.length === 0) return secure(request, reply, done);
      runMiddleware(before, native.raw, reply.raw, (error) => (error ? done(error) : secure(request, reply, done)));
    };
    const secure = (request: WebRequest, reply: Reply, proceed: () => void): void => {
      const native = request.native as Request;
      const answer = (given: Answer): void =>
        runSteps(
          this.laterCorsHooks(hook, request),
          (step, next) => step.call(this.instance, native, reply, next),
          () => this.send(reply, given),
        );
      if (!web.rules || !hasEmptyParameter(native, request)) return web.handle(request, reply.raw, { proceed, answer });
      const response = new PendingResponse(reply.raw);
      web.responder.answer(new InvalidRequestError('The URL has an empty segment.'), request, response);
      if (response.answer) answer(response.answer);
    };
    this.watchCors();
    restoreCallerInHandlers(this.instance as unknown as RouteRegistry);
    const followsMiddleware = this.instance.hasDecorator('use');
    this.instance.addHook('onRequest', hook);
    if (followsMiddleware) this.instance.after(() => this.moveBeforeMiddleware(hook));
  }

  requestOf(request: unknown): WebRequest {
    return new PlatformRequest(request as Request, (request as Request).raw);
  }

  rawResponseOf(response: unknown): ServerResponse {
    return (response as Reply).raw;
  }

  send(response: unknown, answer: Answer): void {
    const reply = (response as Reply).code(answer.status);
    const body = encodeBody(answer);
    (body ? reply.type(body.type) : reply).send(body?.text);
  }

  /**
   * NestFactory registers the hook that runs all middleware before any module exists. Left behind it, we would not
   * guard what middleware serves, and middleware would have no subject. Fastify has no public way to order hooks.
   */
  private moveBeforeMiddleware(hook: Hook): void {
    const hooks = this.requestHooks();
    if (!hooks.includes(hook)) {
      throw new ConfigurationError(
        'This version of Fastify does not let nestjs-shiro run before middleware. Use Fastify 5.',
      );
    }
    hooks.splice(hooks.indexOf(hook), 1);
    // If that hook is not found, the first place is the safe one.
    hooks.splice(Math.max(0, hooks.findIndex(runsMiddleware)), 0, hook);
  }

  /** On Nest 11 the CORS hook comes after ours, so an answer of ours has to call it itself. */
  private laterCorsHooks(hook: Hook, request: WebRequest): Hook[] {
    const hooks = isPlainOptions(request) ? [] : this.requestHooks();
    return hooks.slice(hooks.indexOf(hook) + 1).filter((later) => this.corsHooks.has(later));
  }

  /** @fastify/cors decorates the request, and adds its hook in the same synchronous run. */
  private watchCors(): void {
    const { instance, corsHooks } = this;
    // eslint-disable-next-line @typescript-eslint/unbound-method -- a plugin's own instance inherits and calls them
    const { addHook, decorateRequest } = instance;
    let isInPlugin = false;
    instance.decorateRequest = function (name, ...rest) {
      if (name === 'corsPreflightEnabled') {
        isInPlugin = true;
        queueMicrotask(() => (isInPlugin = false));
      }
      return decorateRequest.call(this, name, ...rest);
    };
    instance.addHook = function (name, hook) {
      if (isInPlugin) corsHooks.add(hook);
      isInPlugin = false;
      return addHook.call(this, name, hook);
    };
  }

  private requestHooks(): Hook[] {
    const key = Object.getOwnPropertySymbols(this.instance).find(({ description }) => description === 'fastify.hooks');
    return (key && (Reflect.get(this.instance, key) as { onRequest?: Hook[] }).onRequest) ?? [];
  }
}

/** The hook is a private function, known by the property that it sets for middleware. A minifier leaves that alone. */
function runsMiddleware(hook: Hook): boolean {
  return /\.raw\.originalUrl\s*=/.test(String(hook));
}

/** Fastify routes `/orders/` to `/orders/:id`, while rules read it as `/orders`. */
function hasEmptyParameter({ params }: Request, { url }: WebRequest): boolean {
  return (
    pathOf(url).endsWith('/') && Object.entries(params ?? {}).some(([name, value]) => name !== '*' && value === '')
  );
}
