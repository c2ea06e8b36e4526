import type { AccountTables, RowFilter, TypeOrmRealmOptions } from './realm-options';
import { RowFilters } from './row-filters';
import type { SqlDatabase } from './sql-database';
import type { Statements } from './statements';

interface Table {
  table: string;
  where?: RowFilter;
}

/** How to get from a link's column to the name that it stands for. */
interface LookUp {
  join: string;
  name: string;
}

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
export class TableMapping {
  private readonly filters: RowFilters;

  constructor(
    private readonly db: SqlDatabase,
    private readonly tables: AccountTables,
    private readonly options: Pick<TypeOrmRealmOptions, 'principal' | 'splitRoles'>,
  ) {
    this.filters = new RowFilters(db);
  }

  statements(): Statements {
    const { userPermissions, withdrawnPermissions, permissions } = this.tables;
    const { roles, permissions: ofRoles } = this.throughRoles();
    const sources = [ofRoles, userPermissions && this.linked(userPermissions, permissions), this.everyRow()];
    // A wildcard could still grant a permission whose own row is dead, so its withdrawal counts all the same.
    const anyPermission = permissions && { ...permissions, where: undefined };
    return {
      ...this.account(),
      roles,
      permissions: sources.filter(Boolean).join(' UNION ALL ') || undefined,
      withdrawnPermissions: withdrawnPermissions && this.linked(withdrawnPermissions, anyPermission),
      rolePermissions: this.byRole(),
      parameters: this.filters.parameters,
    };
  }

  private account(): Pick<Statements, 'account' | 'principal'> {
    const { users, superAdmin } = this.tables;
    const { id = 'id', username = 'username', password = 'password', salt } = users;
    const { locked, disabled, enabled, credentialsExpired } = users;
    const flags = { locked, disabled, enabled, credentialsExpired, shiro_super_admin: superAdmin?.where };
    const sources: Record<string, string | RowFilter | undefined> = { username, password, salt, ...flags };

    // Under aliases, so that a chosen column that is called `locked` is not taken for the flag.
    const chosen = Object.entries(this.options.principal ?? {}).map(([property, column], index) => {
      sources[`shiro_chosen_${index}`] = column;
      return [property, `shiro_chosen_${index}`] as const;
    });
    if (this.options.principal) sources.id = id;

    const columns = Object.entries(sources).flatMap(([alias, source]) => {
      if (source === undefined) return [];
      const value =
        typeof source === 'string'
          ? this.at('u', source)
          : `CASE WHEN ${this.filters.holds('u', source, { exact: alias === 'shiro_super_admin' })} THEN 1 ELSE 0 END`;
      return `${value} AS ${this.db.column(alias)}`;
    });
    return {
      account: this.ofUser(columns.join(', ')),
      principal: this.options.principal && Object.fromEntries(chosen),
    };
  }

  private throughRoles(): Pick<Statements, 'roles' | 'permissions'> {
    const { roles, permissions, userRoles, rolePermissions } = this.tables;
    if (!userRoles) return {};
    const held = this.at('ur', userRoles.role);
    const role = this.lookUp(roles, 'r', held);
    const toRoles = this.joinToUser(userRoles, 'ur') + role.join;
    const names = roles?.name === false ? undefined : this.ofUser(`${role.name} AS role`, toRoles);
    if (!rolePermissions) return { roles: names };
    const permission = this.lookUp(permissions, 'p', this.at('rp', rolePermissions.permission));
    const toPermissions = this.join(rolePermissions, 'rp', rolePermissions.role, held) + permission.join;
    return { roles: names, permissions: this.ofUser(`${permission.name} AS permission`, toRoles + toPermissions) };
  }

  private byRole(): string | undefined {
    const { roles, permissions, rolePermissions: link } = this.tables;
    if (!link || roles?.name === false) return undefined;
    const role = this.lookUp(roles, 'r', this.at('rp', link.role));
    const permission = this.lookUp(permissions, 'p', this.at('rp', link.permission));
    // A name inside a list is found only once the cell is split.
    const wanted = this.options.splitRoles ? '1 = 1' : `${role.name} IN (:...roles)`;
    return (
      `SELECT ${role.name} AS role, ${permission.name} AS permission FROM ${this.db.table(link.table)} rp` +
      `${role.join}${permission.join} WHERE ${wanted}${this.filters.and('rp', link.where)}`
    );
  }

  private linked(link: Table & { user: string; permission: string }, target: AccountTables['permissions']): string {
    const permission = this.lookUp(target, 'p', this.at('up', link.permission));
    return this.ofUser(`${permission.name} AS permission`, this.joinToUser(link, 'up') + permission.join);
  }

  private everyRow(): string | undefined {
    const { permissions, superAdmin } = this.tables;
    if (!permissions || superAdmin?.permissions !== 'everyRow') return undefined;
    const on = this.filters.holds('u', superAdmin.where, { exact: true }) + this.filters.and('p', permissions.where);
    const name = this.at('p', permissions.name ?? 'name');
    return this.ofUser(`${name} AS permission`, ` JOIN ${this.db.table(permissions.table)} p ON ${on}`);
  }

  /** Every query starts from the live row of that name, so a deleted namesake's links lead nowhere. */
  private ofUser(columns: string, joins = ''): string {
    const { table, username = 'username', where } = this.tables.users;
    const isUser = `${this.at('u', username)} = :username${this.filters.and('u', where)}`;
    return `SELECT ${columns} FROM ${this.db.table(table)} u${joins} WHERE ${isUser}`;
  }

  private lookUp(target: AccountTables['roles'], alias: string, link: string): LookUp {
    if (!target) return { join: '', name: link };
    return { join: this.join(target, alias, target.id ?? 'id', link), name: this.at(alias, target.name || 'name') };
  }

  private joinToUser(link: Table & { user: string }, alias: string): string {
    return this.join(link, alias, link.user, this.at('u', this.tables.users.id ?? 'id'));
  }

  private join({ table, where }: Table, alias: string, column: string, equal: string): string {
    return ` JOIN ${this.db.table(table)} ${alias} ON ${this.at(alias, column)} = ${equal}${this.filters.and(alias, where)}`;
  }

  private at(alias: string, column: string): string {
    return `${alias}.${this.db.column(column)}`;
  }
}
