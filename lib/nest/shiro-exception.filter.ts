import { type ArgumentsHost, Catch, type ExceptionFilter, Inject, Optional } from '@nestjs/common';
import { throwError } from 'rxjs';
import { ShiroError } from '../errors/shiro.error';
import { PendingResponse } from '../web/exchange';
import { ShiroRuntime } from './shiro.runtime';
import { rpcError, sendSocketError } from './transports/transport-errors';

/**
 * Answers our errors, with their redirects and headers. It is installed already. To put it ahead of a catch-all filter:
 * `app.useGlobalFilters(new AllExceptionsFilter(), app.get(ShiroExceptionFilter))`.
 */
@Catch(ShiroError)
export class ShiroExceptionFilter implements ExceptionFilter<ShiroError> {
  /** @internal Another application with the same gateway or controller may have no ShiroModule. */
  constructor(@Optional() @Inject(ShiroRuntime) private readonly runtime?: ShiroRuntime) {}

  catch(error: ShiroError, host: ArgumentsHost): unknown {
    const type = host.getType();
    if (type === 'ws' || type === 'rpc') return this.answerMessage(error, host);
    // A GraphQL error is shaped further out, where those of field resolvers arrive too.
    if (type !== 'http' || !this.runtime?.platform) throw error;
    const { platform, web } = this.runtime;
    const native = host.getArgByIndex<unknown>(1);
    const response = new PendingResponse(platform.rawResponseOf(native));
    // Ending it would pass half an answer off as a whole one.
    if (response.raw.headersSent) return response.raw.writableEnded || response.raw.destroy();
    web.responder.answer(error, platform.requestOf(host.getArgByIndex(0)), response);
    return response.answer && platform.send(native, response.answer);
  }

  private answerMessage(error: ShiroError, host: ArgumentsHost): unknown {
    const body = this.runtime?.web.responder.bodyOf(error) ?? error.getResponse();
    if (host.getType() === 'rpc') return throwError(() => rpcError(error, body, host.getArgs()));
    return sendSocketError(host.getArgByIndex(0), error, body, host.switchToWs().getPattern());
  }
}
