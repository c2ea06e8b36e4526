import type { PrincipalColumns } from './account-row';
import type { AccountQueries } from './realm-options';
import type { Row } from './sql-database';

/** The SQL of one realm, from its `tables` or its `queries`. The only parameters left open are the name, the tenant and the roles. */
export interface Statements extends Omit<AccountQueries, 'tenancy'> {
  /** The rules of the roles that the user is linked to. */
  linkedRules?: string;
  hasTenants: boolean;
  parameters: Row;
  principal: PrincipalColumns | undefined;
}

/** As a subquery. The line break ends a trailing comment. */
export function nested(sql: string): string {
  return `(${sql.trimEnd().replace(/;$/, '')}\n)`;
}
