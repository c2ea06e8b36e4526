import { type CanActivate, type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { ConfigurationError } from '../errors/system.errors';
import type { Caller } from '../subject/caller';
import { currentCaller, findCurrentCaller } from '../subject/current-caller';
import { denyUnauthenticated } from '../subject/denial';
import { isTouchDue, touch } from '../subject/resume';
import { HttpClient } from '../web/http-client';
import { AccessPolicy } from './access/access-policy';
import { NO_SESSION_TOUCH } from './access/access.decorators';
import { methodsOf } from './access/class-members';
import { ShiroRuntime } from './shiro.runtime';

interface Handler {
  policy: AccessPolicy;
  /** `requireAuthentication` is on, and no decorator speaks for the handler. */
  needsLoginByDefault: boolean;
  extendsSession: boolean;
}

/** Applies the decorators before interceptors and pipes run. */
@Injectable()
export class ShiroGuard implements CanActivate {
  private readonly handlers = new WeakMap<object, WeakMap<object, Handler>>();

  constructor(@Inject(ShiroRuntime) private readonly runtime: ShiroRuntime) {}

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    const handler = this.handlerOf(context);
    const { policy } = handler;
    const isOpen = policy.requirements.length === 0 && !handler.needsLoginByDefault;
    if (context.getType() !== 'http') return isOpen || this.check(handler, currentCaller(), undefined);

    const request = context.getArgByIndex<{ params?: Record<string, unknown> }>(0);
    const caller = findCurrentCaller();
    if (!caller && isOpen) return true;
    if (!(caller?.client instanceof HttpClient) || caller.client.request.native !== request) {
      throw new ConfigurationError(
        `The request to ${policy.label} lost its subject. A middleware calls next() from a callback of something shared, such as a connection pool: pass it AsyncResource.bind(next).`,
      );
    }
    const { client } = caller;
    const mustTouch = client.extendsSession && handler.extendsSession && isTouchDue(caller);
    client.extendsSession = false;
    const params = request.params ?? {};
    caller.route = { type: policy.type, method: String(policy.method), params };
    return mustTouch
      ? touch(caller).then(() => this.check(handler, caller, params))
      : this.check(handler, caller, params);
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
      const name = [...methodsOf(type)].find(([, candidate]) => candidate === method)?.[0] ?? method.name;
      const policy = new AccessPolicy(type, name);
      handler = {
        policy,
        needsLoginByDefault: policy.needsLoginByDefault(this.runtime.options.requireAuthentication),
        extendsSession: ![method, type].some((target) => Reflect.getMetadata(NO_SESSION_TOUCH, target) === true),
      };
      ofClass.set(method, handler);
    }
    return handler;
  }
}
