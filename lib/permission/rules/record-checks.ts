import { ANY, type Grant, type Part, partImplies, partOverlaps, wordsOf } from '../wildcard-syntax';
import { allOf, ALWAYS, anyOf, type Condition, copyCondition, opposite } from './condition';
import type { Holdings } from './holdings';
import type { Fields } from './match-condition';
import type { ReadRule } from './read-rules';
import { RecordQuestion } from './record-question';

// The check of one record, and the condition that selects the same records. `sets` is never empty.

/** The deny that refuses the record, or else the rule or grant that allows it. */
export function decideOn(
  sets: readonly Holdings[],
  template: string,
  record: unknown,
): (Pick<Grant, 'text'> & Partial<ReadRule>) | undefined {
  const question = questionOf(sets[0]!, template);
  if (typeof record !== 'object' || record === null) return undefined;
  const wanted = question.partsFor(record as Fields);
  if (typeof wanted === 'string') return void sets[0]!.onUndecided?.(wanted, template);
  for (const { rules } of sets) {
    const deny = rules?.findDeny(wanted, record as Fields);
    if (deny) return deny;
  }
  for (const set of sets) {
    // A grant comes first, so that nothing is logged of a condition that it makes needless.
    const found = set.findWildcardGrant(wanted) ?? set.rules?.findAllow(wanted, record as Fields);
    if (found) return found;
    const text = set.findCustomGrant(question.general);
    if (text !== undefined) return { text };
  }
  return undefined;
}

export function permitsOn(sets: readonly Holdings[], template: string, record: unknown): boolean {
  const decisive = decideOn(sets, template, record);
  return decisive !== undefined && !decisive.isDeny;
}

export function permittedWhere(sets: readonly Holdings[], template: string): Condition {
  const question = questionOf(sets[0]!, template);
  const rules = sets.flatMap((set) => set.rules?.all ?? []);
  const allows = [...sets.flatMap((set) => set.wildcardGrants()), ...rules.filter(({ isDeny }) => !isDeny)];
  const denies = rules.filter(({ isDeny }) => isDeny);
  const hasAll = sets.some((set) => set.findCustomGrant(question.general) !== undefined);
  return allOf([
    hasAll ? ALWAYS : recordsOf(allows, question, partImplies),
    opposite(recordsOf(denies, question, partOverlaps)),
  ]);
}

function questionOf({ hasResolver, caseSensitive }: Holdings, template: string): RecordQuestion {
  if (!hasResolver) return RecordQuestion.of(template, caseSensitive);
  throw new Error('Checks on records need the wildcard syntax, which a permission resolver has replaced.');
}

/** The records that any of these grants or rules is about. Those that differ in their last id alone share one list. */
function recordsOf(
  held: readonly (Grant & Partial<ReadRule>)[],
  { parts: wanted, slots, caseSensitive }: RecordQuestion,
  meets: (held: Part, wanted: Part | undefined) => boolean,
): Condition {
  const isSlot = new Set(slots.map(({ position }) => position));
  const among = (field: string, ids: Iterable<string>): Condition => ({
    kind: 'idIn',
    field,
    ids: [...ids],
    caseSensitive,
  });
  const conditions: Condition[] = [];
  const lists = new Map<string, { before: Condition[]; field: string; ids: Set<string> }>();
  for (const { parts, when = ALWAYS } of held) {
    if (!parts.every((part, position) => isSlot.has(position) || meets(part, wanted[position]))) continue;
    const named = slots.filter(({ position }) => (parts[position] ?? ANY) !== ANY);
    const last = when.kind === 'always' ? named.pop() : undefined;
    const before = named.map(({ position, field }) => among(field, wordsOf(parts[position]!)));
    if (!last) {
      conditions.push(allOf([...before, copyCondition(when)]));
      continue;
    }
    const key = JSON.stringify([before, last.field]);
    const list = lists.get(key) ?? { before, field: last.field, ids: new Set<string>() };
    lists.set(key, list);
    for (const word of wordsOf(parts[last.position]!)) list.ids.add(word);
  }
  const ofIds = [...lists.values()].map(({ before, field, ids }) => allOf([...before, among(field, ids)]));
  return anyOf([...ofIds, ...conditions]);
}
