import { type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';
import { routeOptions } from './passport-options';
import { PassportRequest } from './passport-request';

/** Global, so that it runs before the `AuthGuard` of a route that is marked as a login. */
@Injectable()
export class LoginStartGuard implements CanActivate {
  canActivate(context: ExecutionContext): true | Promise<true> {
    const isLogin = context.getType() === 'http' && routeOptions(context.getClass(), context.getHandler()).session;
    const request = isLogin ? PassportRequest.find(context.getArgByIndex(0)) : undefined;
    return request?.beginLogin().then(() => true) ?? true;
  }
}
