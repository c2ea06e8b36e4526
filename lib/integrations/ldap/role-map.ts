import { ConfigurationError } from '../../errors/system.errors';
import type { Permission } from '../../permission';
import { toPermission } from '../../permission/wildcard-permission';
import { quote } from '../../support/logger';
import { dnKey, parseDn } from './dn';
import type { DirectoryOptions } from './realm-options';

/** From groups to roles, and from roles to permissions. */
export class RoleMap {
  readonly groups: readonly { dn: string; key: string; roles: readonly string[] }[];
  private readonly permissions = new Map<string, readonly (string | Permission)[]>();

  constructor({ groupRolesMap = {}, rolePermissions = {} }: DirectoryOptions) {
    this.groups = Object.entries(groupRolesMap).map(([dn, given]) => {
      if (!parseDn(dn)) {
        throw new ConfigurationError(
          `The option groupRolesMap has the key ${quote(dn)}. Write the group's whole DN, as in cn=staff,ou=groups,dc=example,dc=com.`,
        );
      }
      const roles: unknown = typeof given === 'string' ? given.split(',').map((role) => role.trim()) : given;
      if (!Array.isArray(roles) || !roles.every((role) => typeof role === 'string' && role !== '')) {
        throw new ConfigurationError(`The option groupRolesMap must give ${quote(dn)} a role, or an array of roles.`);
      }
      return { dn, key: dnKey(dn), roles: [...(roles as string[])] };
    });
    for (const [role, permissions] of Object.entries(rolePermissions)) {
      try {
        if (!Array.isArray(permissions satisfies object)) throw new Error('It must be an array of permissions.');
        for (const permission of permissions) toPermission(permission);
      } catch (error) {
        throw new ConfigurationError(`The option rolePermissions, at ${quote(role)}: ${(error as Error).message}`);
      }
      this.permissions.set(role, [...permissions]);
    }
  }

  rolesOf(groupKeys: ReadonlySet<string>): string[] {
    return [...new Set(this.groups.flatMap(({ key, roles }) => (groupKeys.has(key) ? roles : [])))];
  }

  permissionsOf(roles: readonly string[]): (string | Permission)[] {
    return roles.flatMap((role) => this.permissions.get(role) ?? []);
  }
}
