import { type CanActivate, type ExecutionContext, Inject, Injectable, Optional } from '@nestjs/common';
import { callerOf, isMessage } from './call';
import { GuardOrder } from './guard-order';
import { extendSession } from './session-touch.guard';
import { ShiroGuard } from './shiro.guard';

/** The last guard of a handler. Another application with the same handler may have no ShiroModule. */
@Injectable()
export class TrailingGuard implements CanActivate {
  constructor(
    @Optional() @Inject(ShiroGuard) private readonly guard?: ShiroGuard,
    @Optional() @Inject(GuardOrder) private readonly order?: GuardOrder,
  ) {}

  canActivate(context: ExecutionContext): true | Promise<true> {
    const { guard, order } = this;
    if (!guard || !order) return true;
    // With no wait, or the next message could overtake this one.
    if (isMessage(context)) {
      void extendSession(context);
      return guard.check(context);
    }
    return order.identifyAfterGuards.length === 0 || identify(order, context).then(() => guard.check(context));
  }
}

async function identify({ identifyAfterGuards }: GuardOrder, context: ExecutionContext): Promise<void> {
  const caller = callerOf(context);
  if (caller) for (const hook of identifyAfterGuards) await hook(caller, context);
}
