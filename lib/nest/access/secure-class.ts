import { ConfigurationError } from '../../errors/system.errors';
import { AccessPolicy } from './access-policy';
import { type ClassLike, classOf, handlerKindOf, type Method, methodsOf } from './class-members';
import { isSecured, secureMethod } from './secure-method';

// Our check has to be the outermost layer of a method: whatever lies outside it, a cache say, may answer without it.

const guardedNames = new WeakMap<ClassLike, readonly string[]>();
const securedGetters = new WeakSet<object>();

/** Wraps each method of `type` that a class decorator, or a decorator on the method that it overrides, applies to. */
export function secureClass(type: ClassLike): readonly string[] {
  const methods = methodsOf(type);
  const guarded = [...methods.keys()].filter((name) => new AccessPolicy(type, name).requirements.length > 0);
  guardedNames.set(type, guarded);
  const open = new Set(guarded.filter((name) => !isSecured(methods.get(name)!)));
  if (open.size === 0) return guarded;
  for (const [name, method] of methods) {
    // All inherited handlers move down together, since their order is the order of the routes.
    if (!open.has(name) && !handlerKindOf(method)) continue;
    const value = open.has(name) ? secureMethod(type.prototype, name, method) : method;
    Object.defineProperty(type.prototype, name, { value, writable: true, configurable: true });
  }
  return guarded;
}

export function secureClassOnce(type: ClassLike): readonly string[] {
  return guardedNames.get(type) ?? secureClass(type);
}

/** Secures an object's class, and each property of its own that takes the place of a guarded method. */
export function secureInstance(instance: unknown): void {
  const type = classOf(instance);
  if (!type) return;
  for (const name of secureClassOnce(type)) secureProperty(instance as object, name, type.prototype);
}

/** Secures what `owner` has under `name` now, as a method of `holder`. A decorator may have made a getter of it. */
export function secureProperty(owner: object, name: string | symbol, holder: object = owner): void {
  const descriptor: TypedPropertyDescriptor<unknown> | undefined = Object.getOwnPropertyDescriptor(owner, name);
  const { value, get } = descriptor ?? {};
  if (typeof value === 'function' && !isSecured(value as Method) && !isStub(value)) {
    replace(owner, name, value, { value: secureMethod(holder, name, value as Method) });
  } else if (get && !securedGetters.has(get)) {
    replace(owner, name, get, { get: secureGetter(holder, name, get) });
  }
}

function replace(owner: object, name: string | symbol, found: { name: string }, by: PropertyDescriptor): void {
  // Binding a method is the usual reason for a read-only property, and leaves its check in place.
  if (Reflect.defineProperty(owner, name, by) || found.name === `bound ${String(name)}`) return;
  const type = (typeof owner === 'function' ? owner : owner.constructor) as ClassLike;
  throw new ConfigurationError(
    `Something has wrapped ${type.name}.${String(name)} in a read-only property, where it could answer without our check. Make that property configurable.`,
  );
}

/** What a test has put in a method's place is not the method. */
function isStub(method: object): boolean {
  return 'mock' in method || 'isSinonProxy' in method;
}

function secureGetter(holder: object, name: string | symbol, get: () => unknown): () => unknown {
  const wrappers = new WeakMap<object, Method>();
  function getSecured(this: object): unknown {
    const method = get.call(this);
    if (typeof method !== 'function') return method;
    if (!wrappers.has(method)) wrappers.set(method, secureMethod(holder, name, method as Method));
    const value = wrappers.get(method);
    // Such a getter often leaves its result on the instance.
    if (Object.getOwnPropertyDescriptor(this, name)?.value === method) replace(this, name, method, { value });
    return value;
  }
  securedGetters.add(getSecured);
  return getSecured;
}
