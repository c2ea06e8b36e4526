import { quote } from '../../support/logger';
import type { GrantCells } from './account.reader';
import { distinct, itemsIn, looksLikeList, namesIn, type Warn } from './cell-lists';
import type { TypeOrmRealmOptions } from './realm-options';
import { Withdrawals } from './withdrawals';

/** Turns the cells that a user's rows hold into roles and permissions. */
export class GrantAssembler {
  constructor(
    private readonly options: TypeOrmRealmOptions,
    private readonly warn: Warn,
  ) {}

  grantsOf(username: string, cells: GrantCells): { roles: string[]; permissions: string[] } {
    const { everyone = {}, tables } = this.options;
    const own = cells.isSuperAdmin ? tables?.superAdmin : undefined;
    const roles = own?.roles ?? this.rolesIn(cells);
    const permissions = typeof own?.permissions === 'object' ? own.permissions : this.permissionsIn(cells.permissions);
    const granted = distinct([...permissions, ...(everyone.permissions ?? [])]);
    return {
      roles: distinct([...roles, ...(everyone.roles ?? [])]),
      permissions: granted.filter(this.keptBy(username, cells)),
    };
  }

  rolesIn(cells: GrantCells): string[] {
    return namesIn(cells.roles, this.options.splitRoles);
  }

  permissionsOf(roles: readonly string[], pairs: { role: string; permission: string }[]): string[] {
    return this.permissionsIn(this.ofRoles(roles, pairs).map(({ permission }) => permission));
  }

  /** The database may ignore case, which role names do not. */
  ofRoles<T extends { role: string }>(roles: readonly string[], rows: T[]): T[] {
    return rows.filter(({ role }) => namesIn([role], this.options.splitRoles).some((it) => roles.includes(it)));
  }

  /** Whether a user's withdrawals leave a grant. A permission cannot say "all but this", so a wider one goes as a whole. */
  keptBy(username: string, cells: GrantCells): (grant: string) => boolean {
    const withdrawn = new Set(this.withdrawalsIn(cells.withdrawn));
    const withdrawals = new Withdrawals(withdrawn);
    return (grant) => {
      if (withdrawn.has(grant)) return false;
      const overlap = withdrawals.overlapping(grant);
      if (overlap === undefined) return true;
      this.warn(
        `leaves ${quote(grant)} out of the grants of ${quote(username)}, because it overlaps the withdrawn ` +
          `${quote(overlap)}. Grant what they are to keep one permission at a time.`,
      );
      return false;
    };
  }

  private permissionsIn(cells: string[]): string[] {
    const permissions = namesIn(cells, this.options.splitPermissions);
    const list = permissions.find(looksLikeList);
    if (list !== undefined) {
      this.warn(
        `reads ${quote(list)} as one permission, but it looks like a list of them. ` +
          'If it is, set the option splitPermissions to its separator.',
        'unsplit',
      );
    }
    return permissions;
  }

  /** A list that is read as one withdrawal leaves its items granted, so here every doubt gets a warning. */
  private withdrawalsIn(cells: string[]): string[] {
    const withdrawn = namesIn(cells, this.options.splitPermissions);
    const list = withdrawn.find((it) => itemsIn(it).length > 0);
    if (list !== undefined) {
      this.warn(
        `withdraws ${quote(list)} as one permission, but it may be a list of them, which would stay granted. ` +
          'If it is, set the option splitPermissions to its separator. If not, give each of its words a row.',
        'unsplit withdrawal',
      );
    }
    return withdrawn;
  }
}
