import type { AccountQueries, AccountTables } from './realm-options';
import type { SqlDatabase } from './sql-database';

/** The tables of the ready-made entities. `prefix` is the data source's `entityPrefix`. */
export function readyMadeTables(prefix: string = ''): AccountTables {
  return {
    users: {
      table: `${prefix}shiro_user`,
      password: 'password_hash',
      locked: 'locked',
      disabled: 'disabled',
      credentialsExpired: 'credentials_expired',
    },
    roles: { table: `${prefix}shiro_role` },
    permissions: { table: `${prefix}shiro_permission` },
    userRoles: { table: `${prefix}shiro_user_role`, user: 'user_id', role: 'role_id' },
    rolePermissions: { table: `${prefix}shiro_role_permission`, role: 'role_id', permission: 'permission_id' },
    userPermissions: { table: `${prefix}shiro_user_permission`, user: 'user_id', permission: 'permission_id' },
  };
}

/** Writes the queries that a user would write for these tables. */
export function queriesFor(tables: AccountTables, db: SqlDatabase): AccountQueries {
  const { users, roles, permissions, userRoles, rolePermissions, userPermissions } = tables;
  const { table, id = 'id', username = 'username', password = 'password', ...others } = users;
  const at = (alias: string, column: string): string => `${alias}.${db.column(column)}`;
  const join = (path: string, alias: string, column: string, equal: string): string =>
    ` JOIN ${db.table(path)} ${alias} ON ${at(alias, column)} = ${equal}`;
  /** How to get from a link's column to the name that it stands for. */
  const lookUp = (target: AccountTables['roles'], alias: string, link: string): { join: string; name: string } =>
    target
      ? { join: join(target.table, alias, target.id ?? 'id', link), name: at(alias, target.name ?? 'name') }
      : { join: '', name: link };
  const ofUser = (columns: string, joins = ''): string =>
    `SELECT ${columns} FROM ${db.table(table)} u${joins} WHERE ${at('u', username)} = :username`;

  const columns = Object.entries({ username, password, ...others })
    .filter(([, column]) => column !== undefined)
    .map(([field, column]) => `${at('u', column)} AS ${db.column(field)}`);
  const queries: AccountQueries = { account: ofUser(columns.join(', ')) };
  const permissionSources: string[] = [];

  if (userRoles) {
    const held = at('ur', userRoles.role);
    const role = lookUp(roles, 'r', held);
    const toRoles = join(userRoles.table, 'ur', userRoles.user, at('u', id)) + role.join;
    queries.roles = ofUser(`${role.name} AS role`, toRoles);
    if (rolePermissions) {
      const permission = lookUp(permissions, 'p', at('rp', rolePermissions.permission));
      const toPermissions = join(rolePermissions.table, 'rp', rolePermissions.role, held) + permission.join;
      permissionSources.push(ofUser(`${permission.name} AS permission`, toRoles + toPermissions));

      const owner = lookUp(roles, 'r', at('rp', rolePermissions.role));
      queries.rolePermissions =
        `SELECT ${owner.name} AS role, ${permission.name} AS permission ` +
        `FROM ${db.table(rolePermissions.table)} rp${owner.join}${permission.join} WHERE ${owner.name} IN (:...roles)`;
    }
  }
  if (userPermissions) {
    const permission = lookUp(permissions, 'p', at('up', userPermissions.permission));
    const toPermissions = join(userPermissions.table, 'up', userPermissions.user, at('u', id)) + permission.join;
    permissionSources.push(ofUser(`${permission.name} AS permission`, toPermissions));
  }
  if (permissionSources.length > 0) queries.permissions = permissionSources.join(' UNION ALL ');
  return queries;
}
