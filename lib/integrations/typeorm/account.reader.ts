import { isRecord } from '../../errors/option-checks';
import type { AuthenticationInfo } from '../../realm/realm';
import { columnsOf, textOf, toAccount } from './account-row';
import type { AccountQueries } from './realm-options';
import { isStorableText, type Row, type SqlDatabase } from './sql-database';

export interface AccountsWithGrants {
  accounts: AuthenticationInfo<string>[];
  roles: string[];
  permissions: string[];
}

/** What MySQL and PostgreSQL answer when a column's character set cannot hold the name. */
const CHARACTER_SET_ERRORS = new Set<unknown>([
  'ER_CANT_AGGREGATE_2COLLATIONS',
  'ER_IMPOSSIBLE_STRING_CONVERSION',
  '22P05',
]);

/** Answers each of the realm's questions with one query. */
export class AccountReader {
  private readonly grantsQuery: string;

  constructor(
    private readonly db: SqlDatabase,
    private readonly queries: AccountQueries,
  ) {
    this.grantsQuery = combine(queries);
  }

  async accounts(username: string): Promise<AuthenticationInfo<string>[]> {
    return (await this.byUsername(this.queries.account, username)).map(toAccount);
  }

  async accountsWithGrants(username: string): Promise<AccountsWithGrants> {
    const rows = await this.byUsername(this.grantsQuery, username);
    return {
      accounts: rows.filter((row) => row.shiro_found != null).map(toAccount),
      roles: distinctNames(rows.map((row) => row.shiro_role)),
      permissions: distinctNames(rows.map((row) => row.shiro_permission)),
    };
  }

  async rolePermissions(roles: readonly string[]): Promise<string[]> {
    if (!this.queries.rolePermissions || roles.length === 0) return [];
    const rows = await this.db.query(this.queries.rolePermissions, { roles });
    const pairs = rows.map((row) => columnsOf(row, 'rolePermissions', ['role', 'permission']));
    // The database may ignore case, which role names do not.
    const exact = pairs.filter((pair) => roles.includes(textOf(pair.get('role'))));
    return distinctNames(exact.map((pair) => pair.get('permission')));
  }

  /** A name that the database could not even hold is nobody's, rather than an outage. */
  private async byUsername(sql: string, username: string): Promise<Row[]> {
    if (typeof username !== 'string' || !isStorableText(username)) return [];
    try {
      return await this.db.query(sql, { username });
    } catch (error) {
      if (isRecord(error) && CHARACTER_SET_ERRORS.has(error.code) && /\P{ASCII}/u.test(username)) return [];
      throw error;
    }
  }
}

/** One row per role, per permission and per matching account, so that flags and grants come from one moment. */
function combine({ account, roles, permissions }: AccountQueries): string {
  // The line break ends a trailing comment.
  const nested = (sql: string): string => `(${sql.trimEnd().replace(/;$/, '')}\n)`;
  const select = (role: string, permission: string, wantsAccount: number): string =>
    `SELECT ${role} AS shiro_role, ${permission} AS shiro_permission, ${wantsAccount} AS shiro_wants_account`;
  const parts = [
    roles && `${select('r.role', 'NULL', 0)} FROM ${nested(roles)} r`,
    permissions && `${select('NULL', 'p.permission', 0)} FROM ${nested(permissions)} p`,
    select('NULL', 'NULL', 1),
  ];
  return (
    `SELECT g.shiro_role, g.shiro_permission, a.* FROM (${parts.filter(Boolean).join(' UNION ALL ')}) g ` +
    `LEFT JOIN (SELECT 1 AS shiro_found, u.* FROM ${nested(account)} u) a ON g.shiro_wants_account = 1`
  );
}

/** Menu tables often hold rows with no permission string. */
function distinctNames(values: unknown[]): string[] {
  return [...new Set(values.map(textOf))].filter((name) => name.trim() !== '');
}
