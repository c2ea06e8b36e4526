import { ExcessiveAttemptsError } from '../errors/authentication.errors';
import { UnauthenticatedError, UnauthorizedError } from '../errors/authorization.errors';
import { isRecord } from '../errors/option-checks';
import { ShiroError } from '../errors/shiro.error';
import { ConfigurationError } from '../errors/system.errors';
import { describeError, type ShiroLogger } from '../support/logger';
import { wantsPage, type WebRequest, type WebResponse } from './exchange';
import { isLocalUrl } from './request-path';
import { isSamePath, type WebSettings } from './web-settings';

/** Percent-encoded, it still fits a cookie. */
const MAX_SAVED_URL_LENGTH = 1300;

interface HttpExceptionLike {
  getStatus(): number;
  getResponse(): unknown;
}

/** Answers an error in the same way, whether a URL rule, a decorator or a handler raised it. */
export class ErrorResponder {
  constructor(
    private readonly settings: WebSettings,
    private readonly logger: ShiroLogger,
  ) {}

  answer(thrown: unknown, request: WebRequest, response: WebResponse): void {
    if (!(thrown instanceof ShiroError) && isHttpException(thrown)) {
      const body = thrown.getResponse();
      return response.send(
        thrown.getStatus(),
        isRecord(body) ? body : { statusCode: thrown.getStatus(), message: body },
      );
    }
    const error =
      thrown instanceof ShiroError ? thrown : new ConfigurationError(`A URL filter failed: ${describeError(thrown)}`);
    if (wantsPage(request) && this.redirect(error, request, response)) return;
    if (error instanceof ExcessiveAttemptsError) {
      response.setHeader('Retry-After', String(Math.max(1, Math.ceil(error.retryAfter / 1000))));
    }
    response.send(error.getStatus(), this.bodyOf(error));
  }

  /** Also logs a 500, whose cause the body does not tell. */
  bodyOf(error: ShiroError): unknown {
    if (error.getStatus() === 500) this.logger.error(error.message);
    const body = error.getResponse();
    try {
      return this.settings.options.errors?.format?.({ ...body }, error) ?? body;
    } catch (failure) {
      this.logger.error(`errors.format failed: ${describeError(failure)}`);
      return body;
    }
  }

  private redirect(error: ShiroError, request: WebRequest, response: WebResponse): boolean {
    const { loginUrl, unauthorizedUrl } = this.settings.options;
    const needsLogin = error instanceof UnauthenticatedError;
    const target = needsLogin ? loginUrl : error instanceof UnauthorizedError ? unauthorizedUrl : undefined;
    // A challenge has the browser ask for a password itself, and a denied target would loop.
    if (target === undefined || response.raw.hasHeader('WWW-Authenticate') || isSamePath(request.url, target))
      return false;
    const { method, url } = request;
    if (needsLogin && method === 'GET' && isLocalUrl(url) && url.length <= MAX_SAVED_URL_LENGTH) {
      this.settings.savedUrlCookie.write(request, response.raw, url);
    }
    response.redirect(target);
    return true;
  }
}

function isHttpException(error: unknown): error is HttpExceptionLike {
  return isRecord(error) && typeof error.getStatus === 'function' && typeof error.getResponse === 'function';
}
