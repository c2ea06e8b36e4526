import type { NamedRealm, RealmRegistry } from '../authc/realm-registry';
import { type Permission, type PermissionResolver, PermissionSet } from '../permission';
import type { AuthorizationInfo } from '../realm/realm';
import { describeError, quote, type ShiroLogger } from '../support/logger';
import type { Principal } from '../support/types';
import type { RealmGrants } from './grants';
import type { RoleHierarchy } from './role-hierarchy';

export interface LoadedGrants extends RealmGrants {
  /** What `permissions` was compiled from, for the shared cache. */
  readonly granted: readonly (string | Permission)[];
}

const MAX_LOGGED_GRANTS = 5;

/** Asks a realm for a principal's grants, and compiles them. */
export class GrantLoader {
  constructor(
    private readonly realms: RealmRegistry,
    private readonly hierarchy: RoleHierarchy,
    private readonly syntax: { resolver: PermissionResolver | undefined; caseSensitive: boolean | undefined },
    private readonly logger: ShiroLogger,
  ) {}

  load(source: NamedRealm, principal: Principal): Promise<LoadedGrants> {
    const { name, realm } = source;
    return this.realms.ask(source, async () => {
      const info = (await realm.doGetAuthorizationInfo(principal)) ?? {};
      const roles = this.listOf(info.roles, name);
      const implied = this.hierarchy.impliedBy(roles);
      const inherited = implied.length > 0 ? await realm.doGetRolePermissions?.(implied) : undefined;
      const permissions = [...this.listOf(info.permissions, name), ...this.listOf(inherited, name)];
      return this.compile(name, { roles: [...roles, ...implied], permissions });
    });
  }

  /** Adds the implied roles, but asks no realm for their permissions. */
  compileFixed(realm: string, { roles = [], permissions }: AuthorizationInfo): LoadedGrants {
    return this.compile(realm, { roles: [...roles, ...this.hierarchy.impliedBy(roles)], permissions });
  }

  compile(realm: string, { roles = [], permissions = [] }: AuthorizationInfo): LoadedGrants {
    let malformed = 0;
    const report = (what: string): void => {
      if (++malformed <= MAX_LOGGED_GRANTS) this.logger.warn(`Realm ${realm} gave ${what}. It grants nothing.`);
    };
    const names = new Set<string>();
    for (const role of roles) {
      if (typeof role === 'string' && role !== '') names.add(role);
      else report(`the role ${quote(role)}, which is not a name`);
    }
    const compiled = new PermissionSet(permissions, {
      ...this.syntax,
      onMalformed: (grant, error) => report(`the malformed permission ${quote(grant)} (${describeError(error)})`),
    });
    if (malformed > MAX_LOGGED_GRANTS) this.logger.warn(`Realm ${realm} gave ${malformed} malformed grants in all.`);
    return { realm, roles: names, permissions: compiled, granted: permissions };
  }

  /** A string is iterable too, and `'a:*'` read letter by letter would grant `*`. */
  private listOf<T>(value: readonly T[] | null | undefined, realm: string): readonly T[] {
    if (value == null) return [];
    if (Array.isArray(value) || value instanceof Set) return [...(value as Iterable<T>)];
    this.logger.warn(
      `Realm ${realm} gave ${quote(value)} where an array of roles or permissions belongs. It grants nothing.`,
    );
    return [];
  }
}
