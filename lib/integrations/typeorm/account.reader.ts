import { isRecord } from '../../errors/option-checks';
import { type Account, columnsOf, textOf, toAccount } from './account-row';
import { isStorableText, type Row, type SqlDatabase } from './sql-database';
import { nested, type Statements } from './statements';

/** What the tables say of one user, cell by cell. */
export interface GrantCells {
  roles: string[];
  permissions: string[];
  withdrawn: string[];
  isSuperAdmin: boolean;
}

/** What MySQL and PostgreSQL answer when a column's character set cannot hold the name. */
const CHARACTER_SET_ERRORS = new Set<unknown>([
  'ER_CANT_AGGREGATE_2COLLATIONS',
  'ER_IMPOSSIBLE_STRING_CONVERSION',
  '22P05',
]);

/** What a row of the combined query tells of. */
const Kind = { role: 1, permission: 2, withdrawn: 3, account: 4 };

/** Answers each of the realm's questions with one query. */
export class AccountReader {
  private readonly grantsQuery: string;

  constructor(
    private readonly db: SqlDatabase,
    readonly statements: Statements,
  ) {
    this.grantsQuery = combine(statements);
  }

  async accounts(username: string): Promise<Account[]> {
    const rows = await this.byUsername(this.statements.account, username);
    return rows.map((row) => toAccount(row, this.statements.principal));
  }

  async accountsWithGrants(username: string): Promise<GrantCells & { accounts: Account[] }> {
    const rows = await this.byUsername(this.grantsQuery, username);
    const cells = (kind: number, column: string): string[] =>
      rows.filter((row) => Number(row.shiro_kind) === kind).map((row) => textOf(row[column]));
    const found = rows.filter((row) => row.shiro_found != null);
    return {
      accounts: found.map((row) => toAccount(row, this.statements.principal)),
      roles: cells(Kind.role, 'shiro_role'),
      permissions: cells(Kind.permission, 'shiro_permission'),
      withdrawn: cells(Kind.withdrawn, 'shiro_permission'),
      isSuperAdmin: Number(found[0]?.shiro_super_admin) === 1,
    };
  }

  /** It may give other roles too: the database may ignore case, which role names do not. */
  async rolePermissions(roles: readonly string[]): Promise<{ role: string; permission: string }[]> {
    const { rolePermissions, parameters } = this.statements;
    if (!rolePermissions || roles.length === 0) return [];
    const rows = await this.db.query(rolePermissions, { ...parameters, roles });
    return rows.map((row) => {
      const pair = columnsOf(row, 'rolePermissions', ['role', 'permission']);
      return { role: textOf(pair.get('role')), permission: textOf(pair.get('permission')) };
    });
  }

  /** A name that the database could not even hold is nobody's, rather than an outage. */
  private async byUsername(sql: string, username: string): Promise<Row[]> {
    if (typeof username !== 'string' || !isStorableText(username)) return [];
    try {
      return await this.db.query(sql, { ...this.statements.parameters, username });
    } catch (error) {
      if (isRecord(error) && CHARACTER_SET_ERRORS.has(error.code) && /\P{ASCII}/u.test(username)) return [];
      throw error;
    }
  }
}

/** One row per role, per permission and per matching account, so that flags and grants come from one moment. */
function combine({ account, roles, permissions, withdrawnPermissions: withdrawn }: Statements): string {
  const select = (role: string, permission: string, kind: number): string =>
    `SELECT ${role} AS shiro_role, ${permission} AS shiro_permission, ${kind} AS shiro_kind`;
  const parts = [
    roles && `${select('r.role', 'NULL', Kind.role)} FROM ${nested(roles)} r`,
    permissions && `${select('NULL', 'p.permission', Kind.permission)} FROM ${nested(permissions)} p`,
    withdrawn && `${select('NULL', 'w.permission', Kind.withdrawn)} FROM ${nested(withdrawn)} w`,
    select('NULL', 'NULL', Kind.account),
  ];
  return (
    `SELECT g.shiro_role, g.shiro_permission, g.shiro_kind, a.* FROM (${parts.filter(Boolean).join(' UNION ALL ')}) g ` +
    `LEFT JOIN (SELECT 1 AS shiro_found, u.* FROM ${nested(account)} u) a ON g.shiro_kind = ${Kind.account}`
  );
}
