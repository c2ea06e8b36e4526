import { ConfigurationError } from '../../errors/system.errors';
import type { PermissionResolver } from '../../permission';
import { PermissionTemplate } from '../../permission/permission-template';
import type { Caller } from '../../subject/caller';
import { checkPermissions, checkRoles, deny, denyForbidden, denyUnauthenticated } from '../../subject/denial';
import { quote } from '../../support/logger';
import { type ClassLike, handlerKindOf, isGateway, methodsOf, namedArguments } from './class-members';
import { layeredRequirements, type Requirement } from './requirement';

type Params = Readonly<Record<string, unknown>>;

/** Nest calls these itself, with no caller. */
const LIFECYCLE_HOOKS = new Set([
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
]);
const ARGUMENT_INDEX = /^\d+$/;

/** All that the decorators ask for one method of one class. */
export class AccessPolicy {
  readonly label: string;
  /** Empty when there is no decorator, and for `@Public()`. */
  readonly requirements: readonly Requirement[];
  readonly isPublic: boolean;
  private readonly named: ReadonlyMap<string, readonly number[]>;
  private compiled?: { resolver: PermissionResolver | undefined; templates: Map<Requirement, PermissionTemplate[]> };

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
    this.named = namedArguments(type, String(method));
  }

  /** Does the option `requireAuthentication` speak for this handler, since no decorator does? */
  needsLoginByDefault(requireAuthentication: boolean | undefined): boolean {
    return requireAuthentication === true && !this.isPublic && this.requirements.length === 0;
  }

  /** The `id` of each `{id}` and `{id.x}`. */
  namedPlaceholders(resolver: PermissionResolver | undefined): string[] {
    const roots = [...this.templates(resolver).values()].flat().flatMap(({ placeholders }) => placeholders.map(rootOf));
    return [...new Set(roots)].filter((root) => !ARGUMENT_INDEX.test(root));
  }

  /** Throws for a policy that is malformed, or that nobody can meet. */
  validate(resolver: PermissionResolver | undefined): void {
    const kinds = new Set(this.requirements.map(({ kind }) => kind));
    if (kinds.has('guest') && kinds.size > 1) {
      throw new ConfigurationError(
        `Nobody can call ${this.label}: @RequiresGuest() adds up with a decorator that needs a user. Move the class's decorator to its methods.`,
      );
    }
    const unbound = this.namedPlaceholders(resolver).find((name) => this.named.get(name)?.length !== 1);
    const method = methodsOf(this.type).get(String(this.method));
    if (unbound !== undefined && !(method && handlerKindOf(method) === 'http')) {
      throw new ConfigurationError(
        `@RequiresPermissions on ${this.label} has {${unbound}}, but the method has no route and no argument bound to that name. Use {0} for its first argument, or {0.${unbound}} for a property of it.`,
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
          if (!caller.standing.authenticated) throw denyUnauthenticated(caller, `a login, for ${this.label}`);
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
          this.checkTemplates(
            caller,
            this.templates(caller.core.resolver).get(requirement) ?? [],
            requirement.needed,
            params,
            args,
          );
      }
    }
  }

  private checkTemplates(
    caller: Caller,
    templates: readonly PermissionTemplate[],
    needed: 'all' | 'any',
    params: Params | undefined,
    args: readonly unknown[] | undefined,
  ): void {
    const needsArgs = (placeholder: string): boolean => !params || ARGUMENT_INDEX.test(rootOf(placeholder));
    if (!args && templates.some(({ placeholders }) => placeholders.some(needsArgs))) {
      if (caller.identities) return;
      throw denyUnauthenticated(caller, `a known user, for ${this.label}`);
    }
    const wanted: string[] = [];
    for (const template of templates) {
      const permission = template.fill((placeholder) => this.valueOf(placeholder, params, args ?? []));
      if (permission === undefined) throw deny(caller, `a usable value for ${quote(template.text)}, for ${this.label}`);
      wanted.push(permission);
    }
    checkPermissions(caller, wanted, needed);
  }

  private valueOf(placeholder: string, params: Params | undefined, args: readonly unknown[]): unknown {
    const [root = '', ...path] = placeholder.split('.');
    const indexes = ARGUMENT_INDEX.test(root) ? [Number(root)] : params ? undefined : (this.named.get(root) ?? []);
    const start = !indexes ? params?.[root] : indexes.length === 1 ? args[indexes[0]!] : undefined;
    return path.reduce(
      (value: unknown, key) => (typeof value === 'object' && value ? (value as Params)[key] : undefined),
      start,
    );
  }

  private templates(resolver: PermissionResolver | undefined): Map<Requirement, PermissionTemplate[]> {
    if (this.compiled && this.compiled.resolver === resolver) return this.compiled.templates;
    const templates = new Map<Requirement, PermissionTemplate[]>();
    try {
      for (const requirement of this.requirements) {
        if (requirement.kind !== 'permissions') continue;
        templates.set(
          requirement,
          requirement.values.map((text) => new PermissionTemplate(text, resolver)),
        );
      }
    } catch (error) {
      throw new ConfigurationError(`@RequiresPermissions on ${this.label} is malformed: ${(error as Error).message}`);
    }
    this.compiled = { resolver, templates };
    return templates;
  }
}

function rootOf(placeholder: string): string {
  const dot = placeholder.indexOf('.');
  return dot === -1 ? placeholder : placeholder.slice(0, dot);
}

/** On a controller, resolver or gateway they reach the handlers, and on a class with none all methods. */
function classDecoratorsReach(type: ClassLike, name: string | symbol): boolean {
  if (typeof name === 'symbol' || LIFECYCLE_HOOKS.has(name)) return false;
  if (isGateway(type) && (name === 'afterInit' || name === 'handleDisconnect')) return false;
  const methods = methodsOf(type);
  const method = methods.get(name);
  return (method && handlerKindOf(method)) !== undefined || ![...methods.values()].some(handlerKindOf);
}
