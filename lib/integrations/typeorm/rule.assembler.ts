import type { Rule } from '../../permission';
import { quote } from '../../support/logger';
import type { RuleCells } from './account.reader';
import { looksLikeList, namesIn, type Warn } from './cell-lists';
import { readWhen, type UserValues } from './stored-when';

/** Turns rows into rules. One that cannot be read denies as much as it could have meant, as any realm's rule does. */
export class RuleAssembler {
  constructor(
    private readonly separator: string | undefined,
    private readonly warn: Warn,
  ) {}

  rulesOf(rows: readonly RuleCells[], user: UserValues): Rule[] {
    const distinct = new Map(rows.map((row) => [JSON.stringify([row.effect, row.permission, row.when]), row]));
    return [...distinct.values()].flatMap((row) => this.read(row, user));
  }

  private read({ effect: given, permission: cell, when: json }: RuleCells, user: UserValues): Rule[] {
    const report = (problem: string, outcome: string): void =>
      this.warn(`cannot use a stored rule for ${quote(cell)}: ${problem}. ${outcome}`);
    const effect = given.trim().toLowerCase();
    if (effect !== 'allow' && effect !== 'deny') {
      report(`its effect ${quote(given)} is neither allow nor deny`, 'Everything is denied.');
      return [{ deny: '*' }];
    }
    const rules = this.permissionsIn(cell, effect).map((it): Rule =>
      effect === 'deny' ? { deny: it } : { allow: it },
    );
    if (json === null) return rules;
    try {
      const when = readWhen(json, user);
      return rules.map((rule) => ({ ...rule, when }));
    } catch (error) {
      report((error as Error).message, effect === 'deny' ? 'It denies with no condition.' : 'It grants nothing.');
      return effect === 'deny' ? rules : [];
    }
  }

  private permissionsIn(cell: string, effect: 'allow' | 'deny'): string[] {
    const items = namesIn([cell], this.separator);
    // An empty cell goes on as the malformed permission that it is.
    if (items.length === 0) return [cell];
    const list = items.find(looksLikeList);
    if (list !== undefined) {
      this.warn(
        `reads ${quote(list)} in a rule as one permission, but it looks like a list of them. ` +
          'If it is, set the option splitPermissions to its separator.',
        'unsplit rule',
      );
    }
    // Only split, a deny of `order:read,update` would leave `order:update` open.
    const mayBeOne = effect === 'deny' && this.separator === ',' && items.length > 1 && !looksLikeList(cell);
    return mayBeOne ? [...items, items.join(',')] : items;
  }
}
