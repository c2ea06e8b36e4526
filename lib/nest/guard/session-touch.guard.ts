import { type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';
import { isTouchDue, touch } from '../../login/touch';
import { HttpClient, isClientOf } from '../../web/http-client';
import { NO_SESSION_TOUCH } from '../access/access.decorators';
import { MessageClient } from '../transports/message-caller';
import { callerOf, isMessage, isNestedField } from './call';

/** Extends the idle time of the caller's session, unless the handler has `@NoSessionTouch()`. It denies nobody. */
@Injectable()
export class SessionTouchGuard implements CanActivate {
  /** As a global guard. A message's turn comes after the application's guards. */
  canActivate(context: ExecutionContext): true | Promise<true> {
    return isMessage(context) || extendSession(context);
  }
}

export function extendSession(context: ExecutionContext): true | Promise<true> {
  const caller = callerOf(context);
  if (!caller || !isTouchDue(caller) || isNestedField(context)) return true;
  const { client } = caller;
  const counts = ![context.getHandler(), context.getClass()].some(
    (target) => Reflect.getMetadata(NO_SESSION_TOUCH, target) === true,
  );
  if (context.getType() === 'http') {
    if (!isClientOf(client, context.getArgByIndex(0))) return true;
    const isDue = client.extendsSession && counts;
    client.extendsSession = false;
    return !isDue || touch(caller).then(() => true);
  }
  // A GraphQL request may hold several queries, and is counted once it has ended.
  if (client instanceof HttpClient) client.extendsSession &&= counts;
  // Not awaited, or the next message could overtake this one.
  else if (client instanceof MessageClient && counts) void touch(caller);
  return true;
}
