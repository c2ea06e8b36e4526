import { quote } from '../../support/logger';
import type { GrantCells } from './account.reader';
import type { TypeOrmRealmOptions } from './realm-options';
import { Withdrawals } from './withdrawals';

/** Logs what follows "Realm X", once for each `topic`. */
type Warn = (message: string, topic?: string) => void;

/** Turns the cells that a user's rows hold into roles and permissions. */
export class GrantAssembler {
  constructor(
    private readonly options: TypeOrmRealmOptions,
    private readonly warn: Warn,
  ) {}

  grantsOf(username: string, cells: GrantCells): { roles: string[]; permissions: string[] } {
    const { everyone = {}, tables, splitRoles } = this.options;
    const own = cells.isSuperAdmin ? tables?.superAdmin : undefined;
    const roles = own?.roles ?? namesIn(cells.roles, splitRoles);
    const permissions = typeof own?.permissions === 'object' ? own.permissions : this.permissionsIn(cells.permissions);
    const granted = distinct([...permissions, ...(everyone.permissions ?? [])]);
    return {
      roles: distinct([...roles, ...(everyone.roles ?? [])]),
      permissions: this.without(new Set(this.withdrawalsIn(cells.withdrawn)), granted, username),
    };
  }

  permissionsOf(roles: readonly string[], pairs: { role: string; permission: string }[]): string[] {
    const wanted = pairs.filter(({ role }) =>
      namesIn([role], this.options.splitRoles).some((it) => roles.includes(it)),
    );
    return this.permissionsIn(wanted.map(({ permission }) => permission));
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

  /** A permission string cannot say "all but this", so a wider grant goes as a whole. */
  private without(withdrawn: ReadonlySet<string>, granted: string[], username: string): string[] {
    const withdrawals = new Withdrawals(withdrawn);
    return granted.filter((grant) => {
      if (withdrawn.has(grant)) return false;
      const overlap = withdrawals.overlapping(grant);
      if (overlap === undefined) return true;
      this.warn(
        `leaves ${quote(grant)} out of the grants of ${quote(username)}, because it overlaps the withdrawn ` +
          `${quote(overlap)}. Grant what they are to keep one permission at a time.`,
      );
      return false;
    });
  }
}

/** Menu tables often hold rows with no permission string. */
function namesIn(cells: string[], separator: string | undefined): string[] {
  const names = separator ? cells.flatMap((cell) => cell.split(separator).map((name) => name.trim())) : cells;
  return distinct(names).filter((name) => name.trim() !== '');
}

function distinct(names: string[]): string[] {
  return [...new Set(names)];
}

/** The parts of each item, if the text can be read as a list of permissions. */
function itemsIn(permission: string): string[][] {
  if (!/[,;\n]/.test(permission)) return [];
  const pieces = permission.split(/[,;\n]/).filter((piece) => piece.trim() !== '');
  const items = pieces.map((piece) => piece.trim().split(':'));
  return items.length > 1 && items.every((parts) => parts.length > 1) ? items : [];
}

/** `user:list,user:add` does, and `order:read,update:7` does not: in a list, each item is a permission like the others. */
function looksLikeList(permission: string): boolean {
  const items = itemsIn(permission);
  const [first, second] = items;
  if (!first || !second) return false;
  if (items.length > 2 || /[;\n]|,\s/.test(permission)) return true;
  return first[0] === second[0] || first.at(-1) === second.at(-1) || (first.length > 2 && second.length > 2);
}
