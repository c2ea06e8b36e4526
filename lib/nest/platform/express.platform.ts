import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Answer, WebRequest } from '../../web/exchange';
import type { WebSecurity } from '../../web/web-security';
import { runMiddleware } from './connect-middleware';
import { restoreCallerInLayers } from './express-layers';
import { type NativeRequest, PlatformRequest } from './native-request';
import { type ConnectMiddleware, encodeBody, isPlainOptions, type Platform, runSteps } from './platform';

type Request = IncomingMessage & NativeRequest;
type Middleware = (request: Request, response: ServerResponse, next: (error?: Error) => void) => void;

export interface ExpressAdapter {
  use(middleware: Middleware): unknown;
  getInstance(): { router: { stack: { handle: Middleware; slash?: boolean }[] } };
  enableCors(...options: unknown[]): unknown;
  /** Nest 12's way to `useSecurityHeaders()`. */
  registerSecurityHook?(hook: (request: Request, response: ServerResponse) => unknown): unknown;
}

// Mounted with app.use(), these have nothing but a name to know them by. Where it is lost, a denial lacks their headers.
const CORS_NAME = 'corsMiddleware';
const HELMET_NAME = 'helmetMiddleware';

export class ExpressPlatform implements Platform {
  private securityHeaders: Middleware[] = [];
  private readonly cors = new WeakSet<Middleware>();

  constructor(private readonly adapter: ExpressAdapter) {}

  install(web: WebSecurity, before: readonly ConnectMiddleware[]): void {
    this.watchSecurityHeaders();
    this.watchCors();
    const secure: Middleware = (native, response, proceed) => {
      const request = this.requestOf(native);
      web.handle(request, response, {
        proceed,
        answer: (answer) =>
          runSteps(
            this.headerMiddleware(request),
            (step, next) => step(native, response, next),
            () => this.send(response, answer),
          ),
      });
    };
    if (before.length > 0) this.adapter.use((native, response, next) => runMiddleware(before, native, response, next));
    this.adapter.use(secure);
    const layer = this.adapter.getInstance().router.stack.at(-1);
    if (layer) restoreCallerInLayers(layer);
  }

  requestOf(request: unknown): WebRequest {
    return new PlatformRequest(request as Request, request as Request);
  }

  rawResponseOf(response: unknown): ServerResponse {
    return response as ServerResponse;
  }

  send(response: unknown, answer: Answer): void {
    const raw = this.rawResponseOf(response);
    const body = encodeBody(answer);
    raw.statusCode = answer.status;
    if (body) raw.setHeader('Content-Type', body.type).setHeader('Content-Length', Buffer.byteLength(body.text));
    raw.end(body?.text);
  }

  /** We run before these, so an answer of ours has to call them itself. */
  private headerMiddleware(request: WebRequest): Middleware[] {
    const isCors = (handle: Middleware): boolean => this.cors.has(handle) || handle.name === CORS_NAME;
    const mounted = this.adapter
      .getInstance()
      .router.stack.filter(({ slash }) => slash === true)
      .map(({ handle }) => handle)
      .filter((handle) => (isCors(handle) ? !isPlainOptions(request) : handle.name === HELMET_NAME));
    return [...this.securityHeaders, ...mounted];
  }

  private watchCors(): void {
    const { adapter } = this;
    const enableCors = adapter.enableCors.bind(adapter);
    adapter.enableCors = (...options) => {
      const { stack } = adapter.getInstance().router;
      const before = stack.length;
      const result = enableCors(...options);
      for (const { handle } of stack.slice(before)) this.cors.add(handle);
      return result;
    };
  }

  private watchSecurityHeaders(): void {
    const { adapter } = this;
    const register = adapter.registerSecurityHook?.bind(adapter);
    if (!register) return;
    adapter.registerSecurityHook = (hook) => {
      const setHeaders: Middleware = (request, response, next) => {
        hook(request, response);
        next();
      };
      this.securityHeaders = [setHeaders];
      return register(hook);
    };
  }
}
