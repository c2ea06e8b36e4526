import { ANY, type Part, partsImply, partsOverlap } from '../wildcard-syntax';
import type { Fields } from './match-condition';
import type { ReadRule } from './read-rules';

const NONE: readonly ReadRule[] = [];

/** Rules by the first word of their permission, so that a check looks only at those about its kind of thing. */
class RulesByWord {
  private readonly named = new Map<string, ReadRule[]>();
  /** Those that start with a wildcard or a list. */
  readonly others: ReadRule[] = [];

  constructor(readonly all: readonly ReadRule[]) {
    for (const rule of all) {
      const [first = ANY] = rule.parts;
      if (typeof first !== 'string' || first === ANY) this.others.push(rule);
      else if (!this.named.get(first)?.push(rule)) this.named.set(first, [rule]);
    }
  }

  /** Beside `others`, the rules that may concern it. */
  near(wanted: readonly Part[]): readonly ReadRule[] {
    const first = wanted[0] ?? ANY;
    if (typeof first !== 'string' || first === ANY) return this.all;
    return this.named.get(first) ?? NONE;
  }
}

/** Is told of a field that a check needed, and that the record lacks or holds another kind of value in. */
export type OnUndecided = (field: string, permission: string) => void;

/** One holder's denies, and their allows with a condition. */
export class RuleSet {
  private readonly denies: RulesByWord;
  private readonly allows: RulesByWord;

  constructor(
    readonly all: readonly ReadRule[],
    private readonly onUndecided: OnUndecided | undefined,
  ) {
    this.denies = new RulesByWord(all.filter(({ isDeny }) => isDeny));
    this.allows = new RulesByWord(all.filter(({ isDeny }) => !isDeny));
  }

  /** With no record, a deny counts whatever its condition. */
  findDeny(wanted: readonly Part[], record?: Fields): ReadRule | undefined {
    const { denies } = this;
    return this.first(denies.near(wanted), wanted, record) ?? this.first(denies.others, wanted, record);
  }

  findAllow(wanted: readonly Part[], record: Fields): ReadRule | undefined {
    const { allows } = this;
    return this.first(allows.near(wanted), wanted, record) ?? this.first(allows.others, wanted, record);
  }

  private first(rules: readonly ReadRule[], wanted: readonly Part[], record: Fields | undefined): ReadRule | undefined {
    for (let index = 0; index < rules.length; index++) {
      const rule = rules[index]!;
      if (!(rule.isDeny ? partsOverlap(rule.parts, wanted) : partsImply(rule.parts, wanted))) continue;
      const result = record ? rule.matches(record) : true;
      if (typeof result === 'string') this.onUndecided?.(result, rule.text);
      if (typeof result === 'string' ? rule.isDeny : result) return rule;
    }
    return undefined;
  }
}
