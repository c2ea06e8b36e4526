import { type Grant, partsOverlap } from '../wildcard-syntax';
import type { Holdings } from './holdings';
import { writeRule } from './read-rules';
import type { Rule } from './rule';

/** A grant that a deny cuts into goes among the rules, so that a reader who knows of no rules gets less, and never more. */
export function snapshotOf(sets: readonly Holdings[]): { permissions: string[]; rules: Rule[] } {
  const rules = sets.flatMap((set) => set.rules?.all ?? []);
  const denies = rules.filter(({ isDeny }) => isDeny);
  const isCut = ({ parts }: Grant): boolean => denies.some((deny) => partsOverlap(deny.parts, parts));
  const [whole, cut] = [new Set<string>(), new Set<string>()];
  for (const set of sets) for (const grant of set.wildcardGrantsInOrder()) (isCut(grant) ? cut : whole).add(grant.text);
  return { permissions: [...whole], rules: [...[...cut].map((allow) => ({ allow })), ...rules.map(writeRule)] };
}
