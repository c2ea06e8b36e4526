import { type CanActivate, type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { checkLogin } from '../../subject/denial';
import { policyOfHandler } from '../access/access-policy';
import { ShiroRuntime } from '../shiro.runtime';
import { callOf, isNestedField } from './call';
import { GuardOrder } from './guard-order';

/** Applies the decorators before interceptors and pipes run. */
@Injectable()
export class ShiroGuard implements CanActivate {
  constructor(
    @Inject(ShiroRuntime) private readonly runtime: ShiroRuntime,
    @Inject(GuardOrder) private readonly order: GuardOrder,
  ) {}

  /** As the global guard. Where the check has to follow the application's guards, `TrailingGuard` calls `check`. */
  canActivate(context: ExecutionContext): true {
    if (!this.order.isCheckedLast(context)) return this.check(context);
    // The guards in between may ask for the route, and must not run as another request's caller.
    if (context.getType() === 'http') callOf(context, policyOfHandler(context.getClass(), context.getHandler()), true);
    return true;
  }

  check(context: ExecutionContext): true {
    const policy = policyOfHandler(context.getClass(), context.getHandler());
    // A field is reached only through a query, which has answered for requireAuthentication.
    const needsLogin =
      policy.needsLoginByDefault(this.runtime.options.requireAuthentication) && !isNestedField(context);
    const call = callOf(context, policy, !needsLogin && policy.requirements.length === 0);
    if (!call) return true;
    if (needsLogin) checkLogin(call.caller, undefined, `, for ${policy.label} under requireAuthentication`);
    policy.check(call.caller, call.params);
    return true;
  }
}
