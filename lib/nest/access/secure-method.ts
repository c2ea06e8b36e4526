import { isAsyncFunction, isGeneratorFunction } from 'node:util/types';
import type { Caller } from '../../login/caller';
import { contexts, currentCaller } from '../../subject/current-caller';
import { AccessPolicy } from './access-policy';
import { type ClassLike, type Method, METHOD_KEY } from './class-members';
import { catchUpWithDecorators } from './later-decorators';
import { recordingOf } from './passed-checks';
import { paramsOfCall } from './route-call';
import { watchedCalls } from './watched-call';

// A guard does not see a provider's methods, nor every transport's handlers. So each decorated method checks for itself.

const IS_ASYNC = 'shiro:is-async';
const secured = new WeakSet<Method>();

export function isSecured(method: Method): boolean {
  return secured.has(method);
}

/** Wraps the method that `holder` has under `name`, so that it checks its policy at every call. */
export function secureMethod(holder: object, name: string | symbol, method: Method): Method {
  if (secured.has(method)) return method;
  const policyFor = policiesOf(holder, name);
  const canWait = returnsPromise(holder, name, method);

  const check = (policy: AccessPolicy, caller: Caller, args: unknown[]): void => {
    policy.check(caller, paramsOfCall(caller, policy, { holder, wrapper, args }), args);
    recordingOf(caller)?.push((later) => policy.check(later, undefined, args));
  };
  const run = (policy: AccessPolicy, self: unknown, args: unknown[]): unknown => {
    const call = watchedCalls.getStore();
    if (call?.policy.type === policy.type && call.policy.method === name) {
      call.hasPassed = true;
      if (call.isRehearsal) return undefined;
    }
    return method.apply(self, args);
  };

  const wrapper: Method = function (...args) {
    catchUpWithDecorators();
    const policy = policyFor(this);
    if (policy.requirements.length === 0) return method.apply(this, args);
    if (canWait) {
      return checkThenRun(
        (caller) => check(policy, caller, args),
        () => run(policy, this, args),
      );
    }
    check(policy, currentCaller(), args);
    return run(policy, this, args);
  };
  secured.add(wrapper);
  standIn(wrapper, method);
  Reflect.defineMetadata(METHOD_KEY, name, wrapper);
  return wrapper;
}

/** For an async method: it waits for grants that are being loaded anew, and rejects in place of throwing. */
function checkThenRun(check: (caller: Caller) => void, run: () => unknown): unknown {
  const context = contexts.getStore();
  // Often nobody awaits what a request left running, and a user's logout must not end the process.
  const excuse = (refusal: Promise<unknown>): void => void (context?.isOver && refusal.catch(() => {}));
  try {
    const caller = currentCaller();
    if (context?.reloading) {
      const checked = context.reloading.then(check);
      const result = checked.then(run);
      checked.catch(() => excuse(result));
      return result;
    }
    check(caller);
  } catch (error) {
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as it was thrown
    const refusal = Promise.reject(error);
    excuse(refusal);
    return refusal;
  }
  return run();
}

/** By the object that the method is called on, since a subclass may bring class decorators of its own. */
function policiesOf(holder: object, name: string | symbol): (self: unknown) => AccessPolicy {
  const isStatic = typeof holder === 'function';
  const ownType = (isStatic ? holder : holder.constructor) as ClassLike;
  const policies = new WeakMap<object, AccessPolicy>();
  return (self) => {
    const isInstance = !isStatic && Object.prototype.isPrototypeOf.call(holder, self as object);
    const type = isInstance ? ((self as object).constructor as ClassLike) : ownType;
    let policy = policies.get(type);
    if (!policy) policies.set(type, (policy = new AccessPolicy(type, name, holder)));
    return policy;
  };
}

/** It is noted, since another decorator's wrapper around an async method is often a plain function. */
function returnsPromise(holder: object, name: string | symbol, method: Method): boolean {
  if (isAsyncFunction(method) && !isGeneratorFunction(method)) {
    Reflect.defineMetadata(IS_ASYNC, true, holder, name);
  }
  return (
    Reflect.hasMetadata(IS_ASYNC, holder, name) || Reflect.getMetadata('design:returntype', holder, name) === Promise
  );
}

/** For a wrapper that has to stay outside the check that `method` makes. */
export function keepSecured(wrapper: Method, method: Method): Method {
  if (secured.has(method)) secured.add(wrapper);
  return wrapper;
}

/** Gives `wrapper` the name, properties and metadata by which Nest and other decorators know `method`. */
export function standIn(wrapper: Method, method: Method): Method {
  for (const key of Reflect.getOwnMetadataKeys(method))
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, method), wrapper);
  Object.defineProperties(wrapper, { name: { value: method.name }, length: { value: method.length } });
  return Object.assign(wrapper, method);
}
