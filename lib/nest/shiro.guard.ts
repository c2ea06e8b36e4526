import { type CanActivate, type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { ConfigurationError } from '../errors/system.errors';
import type { Caller } from '../subject/caller';
import { findCurrentCaller } from '../subject/current-caller';
import { denyUnauthenticated } from '../subject/denial';
import { isTouchDue, touch } from '../subject/resume';
import { HttpClient } from '../web/http-client';
import { type AccessPolicy, policyOfHandler } from './access/access-policy';
import { NO_SESSION_TOUCH } from './access/access.decorators';
import { lostSubject } from './lost-subject';
import { ShiroRuntime } from './shiro.runtime';
import { findMessageCaller, MessageClient } from './transports/message-caller';

export const HAS_TRAILING_GUARD = 'shiro:has-trailing-guard';

interface Handler {
  policy: AccessPolicy;
  /** `requireAuthentication` is on, and no decorator speaks for the handler. */
  needsLoginByDefault: boolean;
  isOpen: boolean;
  extendsSession: boolean;
  hasTrailingGuard: boolean;
}

/** Applies the decorators before interceptors and pipes run. */
@Injectable()
export class ShiroGuard implements CanActivate {
  /** Set by nestjs-shiro/passport. Checks then wait until the application's guards have said who is calling. */
  adoptUser?: (caller: Caller, context: ExecutionContext) => Promise<void> | undefined;
  private readonly handlers = new WeakMap<object, WeakMap<object, Handler>>();

  constructor(@Inject(ShiroRuntime) private readonly runtime: ShiroRuntime) {}

  /** As the global guard. */
  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    const handler = this.handlerOf(context);
    if (context.getType() !== 'http') {
      const waits = handler.hasTrailingGuard && (this.adoptUser !== undefined || isMessage(context));
      return waits || this.checkElsewhere(handler, context);
    }

    const { policy } = handler;
    const request = context.getArgByIndex<{ params?: Record<string, unknown> }>(0);
    const caller = findCurrentCaller();
    if (!caller && handler.isOpen) return true;
    if (!(caller?.client instanceof HttpClient) || caller.client.request.native !== request) {
      throw lostSubject(policy.label);
    }
    const { client } = caller;
    const mustTouch = client.extendsSession && handler.extendsSession && isTouchDue(caller);
    client.extendsSession = false;
    const params = request.params ?? {};
    caller.route = { type: policy.type, method: String(policy.method), params };
    if (this.adoptUser && handler.hasTrailingGuard) return !mustTouch || touch(caller).then(() => true);
    return mustTouch
      ? touch(caller).then(() => this.check(handler, caller, params))
      : this.check(handler, caller, params);
  }

  /** After all other guards of a handler that has the trailing one. */
  canActivateLast(context: ExecutionContext): boolean | Promise<boolean> {
    if (isMessage(context)) return this.checkElsewhere(this.handlerOf(context), context);
    if (!this.adoptUser) return true;
    const handler = this.handlerOf(context);
    const caller = findCurrentCaller();
    const check = (): boolean =>
      context.getType() === 'http' && caller
        ? this.check(handler, caller, caller.route?.params)
        : this.checkElsewhere(handler, context);
    return (caller && this.adoptUser(caller, context)?.then(check)) ?? check();
  }

  /** For every transport but HTTP routes. */
  private checkElsewhere(handler: Handler, context: ExecutionContext): true {
    const caller = isMessage(context) ? findMessageCaller(context.getArgs()) : findCurrentCaller();
    // A field is reached only through a query, which has answered for requireAuthentication.
    const isField = isNestedField(context);
    if (!caller) {
      if (handler.isOpen || (isField && handler.needsLoginByDefault)) return true;
      throw new ConfigurationError(
        `${handler.policy.label} has no subject, since its caller came by a way that nestjs-shiro does not know. Use HTTP, a gateway, a microservice or a GraphQL driver's own socket, or call it in subject.execute().`,
      );
    }
    const { client } = caller;
    if (client instanceof HttpClient) client.extendsSession &&= handler.extendsSession || isField;
    // Not awaited, or the next message could overtake this one.
    else if (client instanceof MessageClient && handler.extendsSession && !isField && isTouchDue(caller)) {
      void touch(caller);
    }
    return this.check(isField ? { ...handler, needsLoginByDefault: false } : handler, caller, undefined);
  }

  private check(
    { policy, needsLoginByDefault }: Handler,
    caller: Caller,
    params: Record<string, unknown> | undefined,
  ): true {
    if (needsLoginByDefault && !caller.standing.authenticated) {
      throw denyUnauthenticated(caller, `a login, for ${policy.label} under requireAuthentication`);
    }
    policy.check(caller, params);
    return true;
  }

  private handlerOf(context: ExecutionContext): Handler {
    const type = context.getClass();
    const method = context.getHandler();
    let ofClass = this.handlers.get(type);
    if (!ofClass) this.handlers.set(type, (ofClass = new WeakMap()));
    let handler = ofClass.get(method);
    if (!handler) {
      const policy = policyOfHandler(type, method);
      const needsLoginByDefault = policy.needsLoginByDefault(this.runtime.options.requireAuthentication);
      handler = {
        policy,
        needsLoginByDefault,
        isOpen: policy.requirements.length === 0 && !needsLoginByDefault,
        hasTrailingGuard: Reflect.hasMetadata(HAS_TRAILING_GUARD, method),
        extendsSession: ![method, type].some((target) => Reflect.getMetadata(NO_SESSION_TOUCH, target) === true),
      };
      ofClass.set(method, handler);
    }
    return handler;
  }
}

function isMessage(context: ExecutionContext): boolean {
  return context.getType() === 'ws' || context.getType() === 'rpc';
}

interface ResolveInfo {
  path?: { prev?: unknown };
  parentType?: unknown;
  schema?: Record<'getQueryType' | 'getMutationType' | 'getSubscriptionType', () => unknown>;
}

/** A field may lead back to a root type, as a mutation's `query` does. What lies below that is a query again. */
function isNestedField(context: ExecutionContext): boolean {
  if (context.getType<string>() !== 'graphql') return false;
  const { path, parentType, schema } = context.getArgByIndex<ResolveInfo | undefined>(3) ?? {};
  if (path?.prev === undefined) return false;
  return (
    !schema || ![schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()].includes(parentType)
  );
}
