import { ConfigurationError } from '../../errors/system.errors';
import type { RealmContext } from '../../realm/realm';
import { echoesTenant, usesTenant } from './placeholders';
import type { AccountTables, TypeOrmRealmOptions } from './realm-options';
import type { SqlDatabase } from './sql-database';
import { MAY_BE_TENANT } from './tenant-columns';

export type Tenancy = RealmContext['accounts'];

/** The kind of accounts that a mapping is for. */
export function tenancyOf({ tables, queries }: TypeOrmRealmOptions): Tenancy {
  if (!tables) return queries?.tenancy;
  if (tables.users.tenant) return 'separate';
  return tablesIn(tables).some(([, { tenant }]) => tenant) ? 'shared' : undefined;
}

/** Whether a column holds the tenant that is asked about. It may be of any type, since a made-up name must not be an error. */
export function isTenant(db: SqlDatabase, column: string): string {
  const exact = `${db.exactText(column)} = ${db.exactText(':tenant')}`;
  if (db.dialect === 'sqlite') return exact;
  // The plain comparison is there for the index.
  return `${column}${db.dialect === 'postgres' ? MAY_BE_TENANT : ' = :tenant'} AND ${exact}`;
}

/** A row that takes away and names no tenant does so in all of them. */
export function restrictsIn(db: SqlDatabase, column: string, effect?: string): string {
  const restricts = effect ? ` AND (LOWER(TRIM(${db.asText(effect)})) = 'allow') IS NOT TRUE` : '';
  return `(${isTenant(db, column)} OR ${column} IS NULL${restricts})`;
}

/** What follows "Realm X", if it is mapped for other accounts than the application has. */
export function tenancyMismatch(options: TypeOrmRealmOptions, own: Tenancy, accounts: Tenancy): string | undefined {
  if (own === accounts || (options.everyTenant && accounts !== 'separate')) return undefined;
  if (!accounts) return 'has a tenant column, but the application has no option tenants. Set it, or remove the column.';
  const remedy = options.queries
    ? `Set queries.tenancy to '${accounts}'`
    : accounts === 'separate'
      ? 'Name a tenant column in tables.users'
      : 'Name a tenant column in the link tables, and none in tables.users';
  if (own) return `is mapped for '${own}' accounts, but the application's are '${accounts}'. ${remedy}.`;
  if (accounts === 'separate') {
    return `has no tenant column, so its accounts could log in to every tenant, with fresh guesses for each made-up name. ${remedy}. The option everyTenant is only for 'shared' accounts.`;
  }
  return `has no tenant column, so its users would hold their grants in every tenant. ${remedy}. If that is meant, set the option everyTenant.`;
}

/** Refuses a mapping that leaves a way from one tenant's rows into another tenant. */
export function checkTenancy(options: TypeOrmRealmOptions): void {
  const problem = problemOf(options, tenancyOf(options));
  if (problem) throw new ConfigurationError(`The option TypeOrmRealm.${problem}.`);
}

function problemOf(options: TypeOrmRealmOptions, tenancy: Tenancy): string | undefined {
  const { tables, queries, upgradeHashes, everyTenant } = options;
  if (tenancy && everyTenant) return 'everyTenant is for a realm with no tenant column';
  if (!tenancy && Object.values<string | undefined>({ ...queries }).some(usesTenant)) {
    return 'queries.tenancy is required, because a query takes :tenant';
  }
  if (tenancy === 'separate' && queries && echoesTenant(queries.account)) {
    return "queries.account must give the account's own tenant, not :tenant, or each made-up name would bring fresh guesses";
  }
  if (typeof upgradeHashes === 'object' && Boolean(upgradeHashes.tenant) !== (tenancy === 'separate')) {
    return "upgradeHashes.tenant must name a column with 'separate' accounts, and only then";
  }
  if (tenancy !== 'shared') {
    if (tables?.members ?? queries?.members)
      return `${tables ? 'tables' : 'queries'}.members is only for 'shared' accounts`;
    if (tables?.superAdmin?.everyTenant) return "tables.superAdmin.everyTenant is only for 'shared' accounts";
  }
  const silent = tenancy && tables && tablesIn(tables).find(([key, it]) => key !== 'users' && it.tenant === undefined);
  if (silent) return `tables.${silent[0]}.tenant is required: a column, or false if its rows count in every tenant`;
  if (tenancy !== 'shared') return undefined;
  if (tables && !tables.members && !bindsRoles(tables) && !bindsPermissions(tables)) {
    return 'tables.members is required, because no link to a role or permission tells who belongs to a tenant';
  }
  if (queries && !(queries.members ?? queries.roles ?? queries.permissions)) {
    return 'queries.members is required, because no role or permission tells who belongs to a tenant';
  }
  return undefined;
}

/** Whether a user's link to a role is a link to one tenant. */
export function bindsRoles({ userRoles, roles }: AccountTables): boolean {
  return Boolean(userRoles && (userRoles.tenant || roles?.tenant));
}

export function bindsPermissions({ userPermissions, permissions }: AccountTables): boolean {
  return Boolean(userPermissions && (userPermissions.tenant || permissions?.tenant));
}

function tablesIn(tables: AccountTables): [key: string, table: { tenant?: string | false }][] {
  return Object.entries<object | undefined>({ ...tables }).flatMap(([key, table]) =>
    table && key !== 'superAdmin' ? [[key, table]] : [],
  );
}
