import { isRecord } from '../../errors/option-checks';
import { isStorableText } from '../../permission/storable-text';
import { type Account, columnsOf, textOf, toAccount, userValuesOf } from './account-row';
import { type Row, type SqlDatabase } from './sql-database';
import { nested, type Statements } from './statements';
import type { UserValues } from './stored-when';

/** What the tables say of one user, cell by cell. */
export interface GrantCells {
  roles: string[];
  permissions: string[];
  withdrawn: string[];
  isSuperAdmin: boolean;
}

export interface RuleCells {
  effect: string;
  permission: string;
  when: string | null;
}

export interface UserCells extends GrantCells {
  accounts: Account[];
  rules: RuleCells[];
  values: UserValues;
  /** Always, unless accounts are shared among tenants. */
  isMember: boolean;
}

/** What MySQL and PostgreSQL answer when a column's character set cannot hold the name. */
const CHARACTER_SET_ERRORS = new Set<unknown>([
  'ER_CANT_AGGREGATE_2COLLATIONS',
  'ER_IMPOSSIBLE_STRING_CONVERSION',
  '22P05',
]);

/** What a row of the combined query tells of. */
const Kind = { role: 1, permission: 2, withdrawn: 3, account: 4, rule: 5, member: 6 };

/** Answers each of the realm's questions with one query. */
export class AccountReader {
  private readonly grantsQuery: string;

  constructor(
    private readonly db: SqlDatabase,
    readonly statements: Statements,
  ) {
    this.grantsQuery = combine(db, statements);
  }

  async accounts(username: string, tenant?: string): Promise<Account[]> {
    const rows = await this.byUsername(this.statements.account, username, tenant);
    return rows.map((row) => toAccount(row, this.statements.principal));
  }

  async accountsWithGrants(username: string, tenant?: string): Promise<UserCells> {
    const rows = await this.byUsername(this.grantsQuery, username, tenant);
    const rowsOf = (kind: number): Row[] => rows.filter((row) => Number(row.shiro_kind) === kind);
    const cells = (kind: number, column: string): string[] => rowsOf(kind).map((row) => textOf(row[column]));
    const found = rows.filter((row) => row.shiro_found != null);
    return {
      accounts: found.map((row) => toAccount(row, this.statements.principal)),
      roles: cells(Kind.role, 'shiro_role'),
      permissions: cells(Kind.permission, 'shiro_permission'),
      withdrawn: cells(Kind.withdrawn, 'shiro_permission'),
      isSuperAdmin: Number(found[0]?.shiro_super_admin) === 1,
      rules: rowsOf(Kind.rule).map(ruleCellsOf),
      values: found.length === 1 ? userValuesOf(found[0]!, this.statements.principal) : new Map(),
      isMember: !this.statements.members || rowsOf(Kind.member).length > 0,
    };
  }

  /** It may give other roles too: the database may ignore case, which role names do not. */
  async rolePermissions(roles: readonly string[], tenant?: string): Promise<{ role: string; permission: string }[]> {
    const { rolePermissions } = this.statements;
    if (!rolePermissions || roles.length === 0) return [];
    const rows = await this.query(rolePermissions, { roles }, tenant);
    return rows.map((row) => {
      const pair = columnsOf(row, 'rolePermissions', ['role', 'permission']);
      return { role: textOf(pair.get('role')), permission: textOf(pair.get('permission')) };
    });
  }

  /** It may give other roles too. */
  async roleRules(roles: readonly string[], tenant?: string): Promise<(RuleCells & { role: string })[]> {
    const { roleRules } = this.statements;
    if (!roleRules || roles.length === 0) return [];
    const sql = `SELECT q.role AS shiro_role, ${ruleColumns(this.db)} FROM ${nested(roleRules)} q`;
    const rows = await this.query(sql, { roles }, tenant);
    return rows.map((row) => ({ role: textOf(row.shiro_role), ...ruleCellsOf(row) }));
  }

  /** Without a tenant it is NULL, which no row's tenant equals. A realm that has no tenant column binds none. */
  private query(sql: string, parameters: Row, tenant: string | undefined): Promise<Row[]> {
    const { parameters: values, hasTenants } = this.statements;
    return this.db.query(sql, { ...values, ...parameters, ...(hasTenants && { tenant: tenant ?? null }) });
  }

  /** A name that the database could not even hold is nobody's, rather than an outage. */
  private async byUsername(sql: string, username: string, tenant?: string): Promise<Row[]> {
    if (typeof username !== 'string' || !isStorableText(username)) return [];
    try {
      return await this.query(sql, { username }, tenant);
    } catch (error) {
      if (isRecord(error) && CHARACTER_SET_ERRORS.has(error.code) && /\P{ASCII}/u.test(username)) return [];
      throw error;
    }
  }
}

function ruleCellsOf(row: Row): RuleCells {
  const when = row.shiro_when == null ? null : textOf(row.shiro_when);
  return { effect: textOf(row.shiro_effect), permission: textOf(row.shiro_rule), when };
}

/** Of the rule `q`, or empty without one. Each has a column of its own, because MySQL cannot unite two collations. */
function ruleColumns(db?: SqlDatabase): string {
  const text = (column: string): string => db?.asText(`q.${column}`) ?? 'NULL';
  return `${text('effect')} AS shiro_effect, ${text('permission')} AS shiro_rule, ${text('when_json')} AS shiro_when`;
}

/** One row per role, permission, rule and matching account, so that flags and grants come from one moment. */
function combine(db: SqlDatabase, statements: Statements): string {
  const { account, roles, permissions, withdrawnPermissions: withdrawn, members, userRules, linkedRules } = statements;
  const rules = [userRules, linkedRules].filter((sql) => sql !== undefined);
  const select = (role: string, permission: string, kind: number): string =>
    `SELECT ${role} AS shiro_role, ${permission} AS shiro_permission, ${kind} AS shiro_kind` +
    (rules.length > 0 ? `, ${ruleColumns(kind === Kind.rule ? db : undefined)}` : '');
  const parts = [
    roles && `${select('r.role', 'NULL', Kind.role)} FROM ${nested(roles)} r`,
    permissions && `${select('NULL', 'p.permission', Kind.permission)} FROM ${nested(permissions)} p`,
    withdrawn && `${select('NULL', 'w.permission', Kind.withdrawn)} FROM ${nested(withdrawn)} w`,
    ...rules.map((sql) => `${select('NULL', 'NULL', Kind.rule)} FROM ${nested(sql)} q`),
    members && `${select('NULL', 'NULL', Kind.member)} FROM (SELECT 1 AS one FROM ${nested(members)} l LIMIT 1) m`,
    select('NULL', 'NULL', Kind.account),
  ];
  return (
    `SELECT g.*, a.* FROM (${parts.filter(Boolean).join(' UNION ALL ')}) g ` +
    `LEFT JOIN (SELECT 1 AS shiro_found, u.* FROM ${nested(account)} u) a ON g.shiro_kind = ${Kind.account}`
  );
}
