import type { PrincipalColumns } from './account-row';
import { replacePlaceholder } from './placeholders';
import type { AccountQueries } from './realm-options';
import type { SqlDatabase } from './sql-database';
import { nested, type Statements } from './statements';
import { isTenant, restrictsIn } from './tenancy';

/**
 * `:id` becomes a subquery on the account. So the id keeps its type and all its digits, and the account and its grants
 * are read at one moment.
 */
export function statementsOf(
  db: SqlDatabase,
  own: AccountQueries,
  principal: PrincipalColumns | undefined,
): Statements {
  const queries = own.tenancy ? withinTenant(db, own) : own;
  // MySQL takes no LIMIT right inside IN (…). A name with several accounts gets no grants, whichever comes first.
  const id = `(SELECT shiro_i.id FROM (SELECT shiro_a.id FROM ${nested(queries.account)} shiro_a LIMIT 1) shiro_i)`;
  const withId = (sql?: string): string | undefined => sql && replacePlaceholder(sql, ':id', id);
  const links = [queries.roles, queries.permissions].flatMap((sql) =>
    sql ? `SELECT 1 AS one FROM ${nested(sql)} l` : [],
  );
  return {
    ...queries,
    roles: withId(queries.roles),
    permissions: withId(queries.permissions),
    withdrawnPermissions: withId(queries.withdrawnPermissions),
    userRules: withId(queries.userRules),
    members: own.tenancy === 'shared' ? withId(queries.members ?? links.join(' UNION ALL ')) : undefined,
    hasTenants: own.tenancy !== undefined,
    parameters: {},
    principal,
  };
}

/** Each query gives its rows' tenant, and we compare it: its own `=` would follow the collation. */
function withinTenant(db: SqlDatabase, queries: AccountQueries): AccountQueries {
  const column = 'shiro_t.tenant';
  // PostgreSQL would give the parameter the type of a column, and fail on a name that is not of that type.
  const typed = (sql: string): string =>
    db.dialect === 'postgres' ? replacePlaceholder(sql, ':tenant', db.asText(':tenant')) : sql;
  const keep = <S extends string | undefined>(sql: S, test = isTenant(db, column)): S =>
    (sql && `SELECT shiro_t.* FROM ${nested(typed(sql))} shiro_t WHERE ${test}`) as S;
  const ofRule = restrictsIn(db, column, 'shiro_t.effect');
  return {
    account: queries.tenancy === 'separate' ? keep(queries.account) : typed(queries.account),
    members: keep(queries.members),
    roles: keep(queries.roles),
    permissions: keep(queries.permissions),
    rolePermissions: keep(queries.rolePermissions),
    withdrawnPermissions: keep(queries.withdrawnPermissions, restrictsIn(db, column)),
    userRules: keep(queries.userRules, ofRule),
    roleRules: keep(queries.roleRules, ofRule),
  };
}
