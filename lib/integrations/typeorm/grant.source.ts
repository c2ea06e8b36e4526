import { principalId } from '../../extension';
import type { Rule } from '../../permission';
import type { AuthorizationInfo } from '../../realm/realm';
import type { Principal } from '../../support/types';
import type { Account } from './account-row';
import type { AccountReader, RuleCells, UserCells } from './account.reader';
import type { Warn } from './cell-lists';
import { GrantAssembler } from './grant.assembler';
import type { TypeOrmRealmOptions } from './realm-options';
import { RuleAssembler } from './rule.assembler';
import type { UserValues } from './stored-when';

/** Whose grants are asked for. */
export interface Holder {
  principal: Principal;
  username: string;
}

const NOBODY: UserValues = new Map();

/** What the tables give a user, and the roles that the user's own imply, in one tenant. */
export class GrantSource {
  private readonly grants: GrantAssembler;
  private readonly rules: RuleAssembler;

  /** @param only picks the account of a name, if there is just one */
  constructor(
    private readonly reader: AccountReader,
    private readonly options: TypeOrmRealmOptions,
    private readonly only: (accounts: Account[]) => Account | undefined,
    warn: Warn,
  ) {
    this.grants = new GrantAssembler(options, warn);
    this.rules = new RuleAssembler(options.splitPermissions, warn);
  }

  async ofUser(holder: Holder, tenant: string | undefined): Promise<AuthorizationInfo | null> {
    const cells = await this.reader.accountsWithGrants(holder.username, tenant);
    const held = this.isEntitled(holder, cells) ? this.grants.grantsOf(holder.username, cells) : undefined;
    // Linked roles bring their rules in the same query, except with SQL of one's own.
    const linked = new Set(this.grants.rolesIn(cells));
    const roles = this.options.queries ? [...linked] : [];
    roles.push(...(held?.roles.filter((role) => !linked.has(role)) ?? []));
    const rows = [...cells.rules, ...(await this.ruleRows(roles, tenant))];
    const rules = this.rulesOf(rows, cells.values, held && { holder, cells });
    // Without grants the denies stay, or to lock an account would free it to use what another realm gives.
    return rules.length > 0 ? { ...held, rules } : (held ?? null);
  }

  /** Where rows can withdraw a permission, there are none without knowing whose rows apply. */
  async permissionsOfRoles(roles: readonly string[], holder: Holder | undefined, tenant?: string): Promise<string[]> {
    const permissions = this.grants.permissionsOf(roles, await this.reader.rolePermissions(roles, tenant));
    if (permissions.length === 0 || !this.dependsOnUser()) return permissions;
    const user = await this.entitled(holder, tenant);
    return user ? permissions.filter(this.grants.keptBy(user.holder.username, user.cells)) : [];
  }

  async rulesOfRoles(roles: readonly string[], holder: Holder | undefined, tenant?: string): Promise<Rule[]> {
    const rows = await this.ruleRows(roles, tenant);
    if (rows.length === 0) return [];
    if (!holder && !this.dependsOnUser()) return this.rules.rulesOf(rows, NOBODY);
    const user = await this.entitled(holder, tenant);
    return this.rulesOf(rows, user?.cells.values ?? NOBODY, user);
  }

  private dependsOnUser(): boolean {
    const { withdrawnPermissions, members } = this.reader.statements;
    return Boolean(withdrawnPermissions ?? members);
  }

  private async ruleRows(roles: readonly string[], tenant: string | undefined): Promise<RuleCells[]> {
    return this.grants.ofRoles(roles, await this.reader.roleRules(roles, tenant));
  }

  /** Allows are only for an entitled user, and only as far as that user's withdrawals leave them. */
  private rulesOf(rows: RuleCells[], values: UserValues, user: EntitledUser | undefined): Rule[] {
    if (rows.length === 0) return [];
    const isKept = user && this.grants.keptBy(user.holder.username, user.cells);
    return this.rules.rulesOf(rows, values).filter(({ allow }) => allow === undefined || isKept?.(allow));
  }

  private async entitled(holder: Holder | undefined, tenant: string | undefined): Promise<EntitledUser | undefined> {
    if (!holder) return undefined;
    const cells = await this.reader.accountsWithGrants(holder.username, tenant);
    return this.isEntitled(holder, cells) ? { holder, cells } : undefined;
  }

  private isEntitled(holder: Holder, { accounts, isMember, isSuperAdmin }: UserCells): boolean {
    const belongs = isMember || (isSuperAdmin && this.options.tables?.superAdmin?.everyTenant === true);
    return isActive(this.only(accounts), holder) && belongs;
  }
}

interface EntitledUser {
  holder: Holder;
  cells: UserCells;
}

/**
 * The name must be exact: a database that ignores case and accents would give `Ádmin` the grants of `admin`. Where
 * principals carry the id, so must that: the name may since have gone to someone else.
 */
export function isActive(account: Account | undefined, { username, principal }: Holder): boolean {
  if (account?.username !== username || account.locked || account.disabled) return false;
  if (typeof account.principal === 'string' || typeof principal === 'string') return true;
  return principalId(account.principal) === principalId(principal);
}
