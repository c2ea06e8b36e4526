import type { AccountTables, RowFilter, RuleColumns, TypeOrmRealmOptions } from './realm-options';
import { RowFilters } from './row-filters';
import type { SqlDatabase } from './sql-database';
import type { Statements } from './statements';
import { bindsPermissions, bindsRoles, isTenant, restrictsIn, tenancyOf } from './tenancy';

interface Table {
  table: string;
  where?: RowFilter;
  tenant?: string | false;
}

/** Whether a column holds a tenant for which its row counts. */
type TenantTest = (column: string) => string;

/** How to get from a link's column to the name that it stands for. */
interface LookUp {
  join: string;
  name: string;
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
    const { userPermissions, permissions } = this.tables;
    const { roles, permissions: ofRoles } = this.throughRoles();
    const sources = [ofRoles, userPermissions && this.linked(userPermissions, permissions), this.everyRow()];
    const tenancy = tenancyOf({ tables: this.tables });
    return {
      ...this.account(),
      roles,
      permissions: sources.filter(Boolean).join(' UNION ALL ') || undefined,
      withdrawnPermissions: this.withdrawn(),
      rolePermissions: this.byRole(),
      ...this.rules(),
      members: tenancy === 'shared' ? this.members() : undefined,
      hasTenants: tenancy !== undefined,
      parameters: this.filters.parameters,
    };
  }

  private account(): Pick<Statements, 'account' | 'principal'> {
    const { users, superAdmin, userRules, roleRules } = this.tables;
    const { id = 'id', username = 'username', password = 'password', salt } = users;
    const { locked, disabled, enabled, credentialsExpired } = users;
    const flags = { locked, disabled, enabled, credentialsExpired, shiro_super_admin: superAdmin?.where };
    const sources: Record<string, string | RowFilter | undefined> = { username, password, salt, ...flags };

    // Under aliases, so that a chosen column that is called `locked` is not taken for the flag.
    const chosen = Object.entries(this.options.principal ?? {}).map(([property, column], index) => {
      sources[`shiro_chosen_${index}`] = column;
      return [property, `shiro_chosen_${index}`] as const;
    });
    if (this.options.principal ?? userRules ?? roleRules) sources.id = id;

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
    const { join: toRoles, name } = this.toRoles(userRoles);
    const names = roles?.name === false ? undefined : this.ofUser(`${name} AS role`, toRoles);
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
    return (
      `SELECT ${role.name} AS role, ${permission.name} AS permission FROM ${this.db.table(link.table)} rp` +
      `${role.join}${permission.join} WHERE ${this.isWanted(role)}${this.counts(link, 'rp')}`
    );
  }

  /** A name inside a list is found only once the cell is split. */
  private isWanted(role: LookUp): string {
    return this.options.splitRoles ? '1 = 1' : `${role.name} IN (:...roles)`;
  }

  private withdrawn(): string | undefined {
    const { withdrawnPermissions: link, permissions } = this.tables;
    if (!link) return undefined;
    const restricts: TenantTest = (column) => restrictsIn(this.db, column);
    // A wildcard could still grant a permission whose own row is dead, so its withdrawal counts all the same.
    const anyPermission = permissions && { ...permissions, where: undefined };
    const permission = this.lookUp(anyPermission, 'p', this.at('up', link.permission), restricts);
    return this.ofUser(`${permission.name} AS permission`, this.joinToUser(link, 'up', restricts) + permission.join);
  }

  private rules(): Pick<Statements, 'userRules' | 'linkedRules' | 'roleRules'> {
    const { userRules, roleRules, userRoles, roles } = this.tables;
    const own = userRules && this.rule(userRules);
    const ofUser = userRules && own && this.ofUser(own.columns, this.joinToUser(userRules, 'x', own.inTenant));
    if (!roleRules || !userRoles) return { userRules: ofUser };

    const { columns, inTenant } = this.rule(roleRules);
    const toRules = this.join(roleRules, 'x', roleRules.role, this.at('ur', userRoles.role), inTenant);
    const role = this.lookUp(roles, 'r', this.at('x', roleRules.role));
    const byName =
      `SELECT ${role.name} AS role, ${columns} FROM ${this.db.table(roleRules.table)} x${role.join} ` +
      `WHERE ${this.isWanted(role)}${this.counts(roleRules, 'x', inTenant)}`;
    return {
      userRules: ofUser,
      linkedRules: this.ofUser(columns, this.toRoles(userRoles).join + toRules),
      roleRules: roles?.name === false ? undefined : byName,
    };
  }

  private rule({ effect: source = 'effect', permission = 'permission', when }: RuleColumns): {
    columns: string;
    inTenant: TenantTest;
  } {
    const effect =
      typeof source === 'string'
        ? this.at('x', source)
        : `CASE WHEN ${this.filters.holds('x', source.deny)} THEN 'deny' ` +
          `WHEN ${this.filters.holds('x', source.allow, { exact: true })} THEN 'allow' END`;
    return {
      columns: `${effect} AS effect, ${this.at('x', permission)} AS permission, ${when ? this.at('x', when) : 'NULL'} AS when_json`,
      inTenant: (column) => restrictsIn(this.db, column, effect),
    };
  }

  /** Without a table of members, a live role or permission of the tenant makes one. */
  private members(): string {
    const { tables } = this;
    const { members, userRoles, userPermissions, permissions } = tables;
    const any = (sql: string): string => `SELECT 1 AS one FROM (${sql}) l`;
    if (members) return this.ofUser('1 AS one', this.joinToUser(members, 'm'));
    const links = [
      userRoles && bindsRoles(tables) && this.ofUser('1 AS one', this.toRoles(userRoles).join),
      userPermissions && bindsPermissions(tables) && any(this.linked(userPermissions, permissions)),
    ];
    return links.filter(Boolean).join(' UNION ALL ');
  }

  private toRoles(link: Table & { user: string; role: string }): LookUp {
    const { join, name } = this.lookUp(this.tables.roles, 'r', this.at('ur', link.role));
    return { join: this.joinToUser(link, 'ur') + join, name };
  }

  private linked(link: Table & { user: string; permission: string }, target: AccountTables['permissions']): string {
    const permission = this.lookUp(target, 'p', this.at('up', link.permission));
    return this.ofUser(`${permission.name} AS permission`, this.joinToUser(link, 'up') + permission.join);
  }

  private everyRow(): string | undefined {
    const { permissions, superAdmin } = this.tables;
    if (!permissions || superAdmin?.permissions !== 'everyRow') return undefined;
    const on = this.filters.holds('u', superAdmin.where, { exact: true }) + this.counts(permissions, 'p');
    const name = this.at('p', permissions.name ?? 'name');
    return this.ofUser(`${name} AS permission`, ` JOIN ${this.db.table(permissions.table)} p ON ${on}`);
  }

  /** Every query starts from the live row of that name, so a deleted namesake's links lead nowhere. */
  private ofUser(columns: string, joins = ''): string {
    const { users } = this.tables;
    const { table, username = 'username' } = users;
    const isUser = `${this.at('u', username)} = :username${this.counts(users, 'u')}`;
    return `SELECT ${columns} FROM ${this.db.table(table)} u${joins} WHERE ${isUser}`;
  }

  private lookUp(target: AccountTables['roles'], alias: string, link: string, inTenant?: TenantTest): LookUp {
    if (!target) return { join: '', name: link };
    return {
      join: this.join(target, alias, target.id ?? 'id', link, inTenant),
      name: this.at(alias, target.name || 'name'),
    };
  }

  private joinToUser(link: Table & { user: string }, alias: string, inTenant?: TenantTest): string {
    return this.join(link, alias, link.user, this.at('u', this.tables.users.id ?? 'id'), inTenant);
  }

  private join(target: Table, alias: string, column: string, equal: string, inTenant?: TenantTest): string {
    return ` JOIN ${this.db.table(target.table)} ${alias} ON ${this.at(alias, column)} = ${equal}${this.counts(target, alias, inTenant)}`;
  }

  /** To follow another condition: that the row is alive, and the tenant's. */
  private counts(
    { where, tenant }: Table,
    alias: string,
    inTenant: TenantTest = (it) => isTenant(this.db, it),
  ): string {
    return this.filters.and(alias, where) + (tenant ? ` AND ${inTenant(this.at(alias, tenant))}` : '');
  }

  private at(alias: string, column: string): string {
    return `${alias}.${this.db.column(column)}`;
  }
}
