import type { IncomingMessage, ServerResponse } from 'node:http';
import { ConfigurationError, InvalidRequestError } from '../../errors/system.errors';
import { type Answer, PendingResponse, type WebRequest } from '../../web/exchange';
import { pathOf } from '../../web/request-path';
import type { WebSecurity } from '../../web/web-security';
import { type NativeRequest, PlatformRequest } from './native-request';
import { encodeBody, isPlainOptions, type Platform, runSteps } from './platform';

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

type Hook = (request: Request, reply: Reply, done: () => void) => void;

export interface FastifyInstance {
  addHook(name: 'onRequest', hook: Hook): unknown;
  after(callback: () => void): unknown;
  hasDecorator(name: string): boolean;
}

export class FastifyPlatform implements Platform {
  constructor(private readonly instance: FastifyInstance) {}

  install(web: WebSecurity): void {
    const hook: Hook = (native, reply, proceed) => {
      const request = this.requestOf(native);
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
    hooks.splice(
      Math.max(
        0,
        hooks.findIndex(({ name }) => name === 'runMiddie'),
      ),
      0,
      hook,
    );
  }

  /** On Nest 11 the CORS hook comes after ours, so an answer of ours has to call it itself. */
  private laterCorsHooks(hook: Hook, request: WebRequest): Hook[] {
    const hooks = isPlainOptions(request) ? [] : this.requestHooks();
    return hooks.slice(hooks.indexOf(hook) + 1).filter(({ name }) => name === 'handleCors');
  }

  private requestHooks(): Hook[] {
    const key = Object.getOwnPropertySymbols(this.instance).find(({ description }) => description === 'fastify.hooks');
    return (key && (Reflect.get(this.instance, key) as { onRequest?: Hook[] }).onRequest) ?? [];
  }
}

/** Fastify routes `/orders/` to `/orders/:id`, while rules read it as `/orders`. */
function hasEmptyParameter({ params }: Request, { url }: WebRequest): boolean {
  return (
    pathOf(url).endsWith('/') && Object.entries(params ?? {}).some(([name, value]) => name !== '*' && value === '')
  );
}
