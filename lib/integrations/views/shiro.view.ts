import { isRecord } from '../../errors/option-checks';
import { ConfigurationError } from '../../errors/system.errors';
import { keep, resolverOf } from '../../extension';
import type { Subject } from '../../index';
import { PermissionTemplate } from '../../permission/permission-template';
import type { AppPermission, AppRole } from '../../support/types';

/** What fills the `{name}` placeholders of a permission. */
type Values = object;

/** What a template may ask about one caller. It cannot change anything, and escapes nothing: the engine does. */
export class ShiroView {
  readonly #subject: Subject;

  /** Given the injected Subject, it stays with the caller of this moment, wherever the template runs later. */
  constructor(subject: Subject) {
    this.#subject = keep(subject);
  }

  guest(): boolean {
    return !this.user();
  }

  /** Logged in or remembered. */
  user(): boolean {
    return this.#subject.getPrincipal() !== undefined;
  }

  authenticated(): boolean {
    return this.#subject.isAuthenticated();
  }

  notAuthenticated(): boolean {
    return !this.authenticated();
  }

  /** The principal (of an object, its `id`) or a property such as `'team.name'`, as text. Empty if there is none. */
  principal(property?: string): string {
    const principal: unknown = this.#subject.getPrincipal();
    const path = property ?? (isRecord(principal) ? 'id' : undefined);
    const value = path === undefined ? principal : valueAt(principal, aName(path, 'property'));
    return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean' ? String(value) : '';
  }

  hasRole(role: AppRole): boolean {
    return this.#subject.hasRole(aName(role, 'role'));
  }

  lacksRole(role: AppRole): boolean {
    return !this.hasRole(role);
  }

  hasAnyRoles(roles: readonly AppRole[]): boolean {
    return answers(roles, (role) => this.hasRole(role)).includes(true);
  }

  hasAllRoles(roles: readonly AppRole[]): boolean {
    return !answers(roles, (role) => this.hasRole(role)).includes(false) && this.user();
  }

  /** `hasPermission('order:update:{id}', order)`. A value that is missing, or holds `:`, `,` or `*`, denies. */
  hasPermission(permission: AppPermission, values: Values = {}): boolean {
    const template = new PermissionTemplate(aName(permission, 'permission'), resolverOf(this.#subject));
    const wanted = template.fill((path) => valueAt(values, path));
    return wanted !== undefined && this.#subject.isPermitted(wanted);
  }

  lacksPermission(permission: AppPermission, values?: Values): boolean {
    return !this.hasPermission(permission, values);
  }

  /** `hasPermissionOn('order:update:{id}', order)`, with the conditions of rules. No record is `false`. */
  hasPermissionOn(permission: AppPermission, record: object | null | undefined): boolean {
    return this.#subject.isPermittedOn(aName(permission, 'permission'), record);
  }

  lacksPermissionOn(permission: AppPermission, record: object | null | undefined): boolean {
    return !this.hasPermissionOn(permission, record);
  }

  hasAnyPermissions(permissions: readonly AppPermission[], values?: Values): boolean {
    return answers(permissions, (permission) => this.hasPermission(permission, values)).includes(true);
  }

  hasAllPermissions(permissions: readonly AppPermission[], values?: Values): boolean {
    return !answers(permissions, (permission) => this.hasPermission(permission, values)).includes(false) && this.user();
  }
}

/** In a template a misspelt variable is `undefined`, which would otherwise pass for "lacks". */
function aName<T extends string>(name: T, kind: string): T {
  if (typeof name === 'string' && name !== '') return name;
  throw new ConfigurationError(`A view asks for a ${kind} that is not a string. Check its quotes and spelling.`);
}

function answers<T>(names: readonly T[], ask: (name: T) => boolean): boolean[] {
  if (Array.isArray(names)) return names.map(ask);
  throw new ConfigurationError("The hasAny… and hasAll… checks of a view take an array, such as ['a', 'b'].");
}

function valueAt(root: unknown, path: string): unknown {
  return path.split('.').reduce((value, key) => (isRecord(value) ? value[key] : undefined), root);
}
