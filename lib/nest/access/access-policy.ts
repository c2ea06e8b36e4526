import { ConfigurationError } from '../../errors/system.errors';
import type { Caller } from '../../login/caller';
import type { PermissionResolver } from '../../permission';
import { checkLogin, checkRoles, denyForbidden, denyUnauthenticated } from '../../subject/denial';
import {
  type Bindings,
  bindingsOf,
  type ClassLike,
  handlerKindOf,
  isGateway,
  keyOfMethod,
  methodsOf,
} from './class-members';
import { type Params, PermissionCheck } from './permission-check';
import { layeredRequirements, type Requirement } from './requirement';

/** Nest calls these itself, with no caller. */
const LIFECYCLE_HOOKS = new Set([
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
]);

/** All that the decorators ask for one method of one class. */
export class AccessPolicy {
  readonly label: string;
  /** Empty when there is no decorator, and for `@Public()`. */
  readonly requirements: readonly Requirement[];
  readonly isPublic: boolean;
  readonly bindings: Bindings;
  private compiled?: { resolver: PermissionResolver | undefined; checks: Map<Requirement, PermissionCheck> };

  /** @param holder the prototype, or for a static method the class, whose version of the method runs */
  constructor(
    readonly type: ClassLike,
    readonly method: string | symbol,
    holder: object = type.prototype,
  ) {
    this.label = `${type.name}.${String(method)}`;
    const fromClass = typeof holder === 'function' ? [] : layeredRequirements([], type);
    const reached = fromClass.length > 0 && classDecoratorsReach(type, method);
    const all = layeredRequirements(reached ? fromClass : [], holder, method);
    this.isPublic = all.some(({ kind }) => kind === 'public');
    this.requirements = this.isPublic ? [] : all;
    this.bindings = bindingsOf(type, String(method));
  }

  /** Does the option `requireAuthentication` speak for this handler, since no decorator does? */
  needsLoginByDefault(requireAuthentication: boolean | undefined): boolean {
    return requireAuthentication === true && !this.isPublic && this.requirements.length === 0;
  }

  /** The `id` of each `{id}` and `{id.x}`. */
  namedPlaceholders(resolver: PermissionResolver | undefined): string[] {
    return [...new Set([...this.compile(resolver).values()].flatMap(({ names }) => names))];
  }

  /** Does a permission have to wait for the method's arguments? */
  needsArguments(resolver: PermissionResolver | undefined, hasRoute: boolean): boolean {
    for (const check of this.compile(resolver).values()) if (check.needsArguments(hasRoute)) return true;
    return false;
  }

  /** Throws for a policy that is malformed, or that nobody can meet. */
  validate(resolver: PermissionResolver | undefined): void {
    const kinds = new Set(this.requirements.map(({ kind }) => kind));
    if (kinds.has('guest') && kinds.size > 1) {
      throw new ConfigurationError(
        `Nobody can call ${this.label}: @RequiresGuest() adds up with a decorator that needs a user. Move the class's decorator to its methods.`,
      );
    }
    const unbound = this.namedPlaceholders(resolver).find((name) => this.bindings.named.get(name)?.length !== 1);
    const method = methodsOf(this.type).get(String(this.method));
    if (unbound !== undefined && !(method && handlerKindOf(method) === 'http')) {
      throw new ConfigurationError(
        `@RequiresPermissions on ${this.label} has {${unbound}}, but the method has no route and no argument that @Args, @Payload or @MessageBody binds to that name. Use {0} for its first argument, or {0.${unbound}} for a property of it.`,
      );
    }
  }

  /**
   * Throws unless `caller` may call the method. `{name}` comes from `params`, or without them from the argument that
   * Nest fills by that name. With no `args`, a permission that needs one is left for the call itself.
   */
  check(caller: Caller, params: Params | undefined, args?: readonly unknown[]): void {
    for (const requirement of this.requirements) {
      switch (requirement.kind) {
        case 'authentication':
          checkLogin(caller, requirement.maxAge, `, for ${this.label}`);
          break;
        case 'user':
          if (!caller.identities) throw denyUnauthenticated(caller, `a known user, for ${this.label}`);
          break;
        case 'guest':
          if (caller.identities) throw denyForbidden(caller, `a guest, for ${this.label}`);
          break;
        case 'roles':
          checkRoles(caller, requirement.values, requirement.needed);
          break;
        case 'permissions':
          this.compile(caller.core.resolver).get(requirement)!.check(caller, params, args);
      }
    }
  }

  private compile(resolver: PermissionResolver | undefined): Map<Requirement, PermissionCheck> {
    if (this.compiled && this.compiled.resolver === resolver) return this.compiled.checks;
    const checks = new Map<Requirement, PermissionCheck>();
    for (const requirement of this.requirements) {
      if (requirement.kind !== 'permissions') continue;
      checks.set(requirement, new PermissionCheck(requirement, resolver, this.bindings.named, this.label));
    }
    this.compiled = { resolver, checks };
    return checks;
  }
}

const handlerPolicies = new WeakMap<ClassLike, WeakMap<object, AccessPolicy>>();

/** For a handler as Nest names it: by its class and its function. */
export function policyOfHandler(type: ClassLike, handler: { readonly name: string }): AccessPolicy {
  let policies = handlerPolicies.get(type);
  if (!policies) handlerPolicies.set(type, (policies = new WeakMap()));
  let policy = policies.get(handler);
  if (!policy) policies.set(handler, (policy = new AccessPolicy(type, keyOfMethod(type, handler))));
  return policy;
}

/** On a controller, resolver or gateway they reach the handlers, and on a class with none all methods. */
function classDecoratorsReach(type: ClassLike, name: string | symbol): boolean {
  if (typeof name === 'symbol' || LIFECYCLE_HOOKS.has(name)) return false;
  if (isGateway(type) && (name === 'afterInit' || name === 'handleDisconnect')) return false;
  const methods = methodsOf(type);
  const method = methods.get(name);
  return (method && handlerKindOf(method)) !== undefined || ![...methods.values()].some(handlerKindOf);
}
