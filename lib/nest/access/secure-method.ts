import type { Caller } from '../../subject/caller';
import { currentCaller } from '../../subject/current-caller';
import { AccessPolicy } from './access-policy';
import { type ClassLike, handlerKindOf, type Method, methodsOf } from './class-members';

// A guard does not see a provider's methods, nor every transport's handlers. So each decorated method checks for itself.

const secured = new WeakSet<Method>();

/** Wraps the method that `holder` has under `name`, so that it checks its policy at every call. */
export function secureMethod(holder: object, name: string | symbol, method: Method): Method {
  if (secured.has(method)) return method;
  const isStatic = typeof holder === 'function';
  const ownType = (isStatic ? holder : holder.constructor) as ClassLike;
  const policies = new WeakMap<object, AccessPolicy>();

  const check = (self: unknown, args: unknown[]): void => {
    // A subclass may bring class decorators of its own.
    const type =
      !isStatic && Object.prototype.isPrototypeOf.call(holder, self as object)
        ? ((self as object).constructor as ClassLike)
        : ownType;
    let policy = policies.get(type);
    if (!policy) policies.set(type, (policy = new AccessPolicy(type, name, holder)));
    if (policy.requirements.length === 0) return;
    const caller = currentCaller();
    const { route } = caller;
    policy.check(caller, route?.type === type && route.method === name ? route.params : undefined, args);
    caller.passedChecks?.push(repeatable(policy, args));
  };

  const returnsPromise =
    method.constructor.name === 'AsyncFunction' || Reflect.getMetadata('design:returntype', holder, name) === Promise;
  const wrapper: Method = function (...args) {
    try {
      check(this, args);
    } catch (error) {
      // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as it was thrown
      if (returnsPromise) return Promise.reject(error);
      throw error;
    }
    return method.apply(this, args);
  };
  secured.add(wrapper);
  return standIn(wrapper, method);
}

function repeatable(policy: AccessPolicy, args: unknown[]): (caller: Caller) => void {
  return (caller) => policy.check(caller, undefined, args);
}

/** For a wrapper that has to stay outside the check that `method` makes. */
export function keepSecured(wrapper: Method, method: Method): Method {
  if (secured.has(method)) secured.add(wrapper);
  return wrapper;
}

/** Gives `wrapper` the name and metadata by which Nest and other decorators know `method`. */
export function standIn(wrapper: Method, method: Method): Method {
  for (const key of Reflect.getOwnMetadataKeys(method))
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, method), wrapper);
  return Object.defineProperties(wrapper, { name: { value: method.name }, length: { value: method.length } });
}

/** Wraps each method of `type` that a class decorator, or a decorator on the method that it overrides, applies to. */
export function secureClass(type: ClassLike): void {
  const methods = [...methodsOf(type)];
  const open = new Set(
    methods.filter(([name, method]) => !secured.has(method) && new AccessPolicy(type, name).requirements.length > 0),
  );
  if (open.size === 0) return;
  for (const entry of methods) {
    const [name, method] = entry;
    // All inherited handlers move down together, since their order is the order of the routes.
    if (!open.has(entry) && !handlerKindOf(method)) continue;
    const value = open.has(entry) ? secureMethod(type.prototype, name, method) : method;
    Object.defineProperty(type.prototype, name, { value, writable: true, configurable: true });
  }
}
