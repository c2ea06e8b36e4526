import type { PrincipalColumns } from './account-row';
import type { AccountQueries } from './realm-options';
import { nested, type Statements } from './statements';

const QUOTES_AND_COMMENTS = /'[^']*'|"[^"]*"|`[^`]*`|--.*|\/\*[^]*?\*\//g;
const ID = /(?<![:\w]):id(?![\w.])/;
const QUOTED_OR_ID = new RegExp(`${QUOTES_AND_COMMENTS.source}|${ID.source}`, 'g');

export function outsideQuotes(sql: string): string {
  return sql.replace(QUOTES_AND_COMMENTS, ' ');
}

/** Between quotes, as in `'order:id'`, it is only text. */
export function usesId(sql: string | undefined): boolean {
  return sql !== undefined && ID.test(outsideQuotes(sql));
}

/**
 * `:id` becomes a subquery on the account. So the id keeps its type and all its digits, and the account and its grants
 * are read at one moment.
 */
export function statementsOf(queries: AccountQueries, principal: PrincipalColumns | undefined): Statements {
  // MySQL takes no LIMIT right inside IN (…). A name with several accounts gets no grants, whichever comes first.
  const id = `(SELECT shiro_i.id FROM (SELECT shiro_a.id FROM ${nested(queries.account)} shiro_a LIMIT 1) shiro_i)`;
  const withId = (sql?: string): string | undefined => sql?.replace(QUOTED_OR_ID, (it) => (it === ':id' ? id : it));
  return {
    ...queries,
    roles: withId(queries.roles),
    permissions: withId(queries.permissions),
    withdrawnPermissions: withId(queries.withdrawnPermissions),
    parameters: {},
    principal,
  };
}
