import { type ArgumentsHost, Catch, type ExceptionFilter, Inject } from '@nestjs/common';
import { ShiroError } from '../errors/shiro.error';
import { PendingResponse } from '../web/exchange';
import { ShiroRuntime } from './shiro.runtime';

@Catch(ShiroError)
export class ShiroExceptionFilter implements ExceptionFilter<ShiroError> {
  constructor(@Inject(ShiroRuntime) private readonly runtime: ShiroRuntime) {}

  catch(error: ShiroError, host: ArgumentsHost): unknown {
    const { platform, web } = this.runtime;
    if (host.getType() !== 'http' || !platform) throw error;
    const native = host.getArgByIndex<unknown>(1);
    const response = new PendingResponse(platform.rawResponseOf(native));
    // Ending it would pass half an answer off as a whole one.
    if (response.raw.headersSent) return response.raw.writableEnded || response.raw.destroy();
    web.responder.answer(error, platform.requestOf(host.getArgByIndex(0)), response);
    return response.answer && platform.send(native, response.answer);
  }
}
