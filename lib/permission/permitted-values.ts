import { InvalidPermissionError } from './invalid-permission.error';
import { ANY, type Grant, parseParts, partImplies, trim, wordsOf } from './wildcard-syntax';

/** Every value, or just these: in lower case, unless `caseSensitive`. An empty set means none. */
export type PermittedValues = { all: true } | { all: false; values: ReadonlySet<string>; caseSensitive?: true };

export function permittedValues(grants: readonly Grant[], template: string, caseSensitive: boolean): PermittedValues {
  const { length } = parseParts(template);
  const pieces = trim(template).split(':');
  const open = pieces.indexOf('?');
  if (open === -1 || template.indexOf('?') !== template.lastIndexOf('?')) {
    throw new InvalidPermissionError(template, 'must have one ? as a whole part, as in "order:read:?"');
  }
  // The lower case of a Σ next to the value depends on whether the value is a letter. A grant has to fit either way.
  const readings = (template.includes('Σ') ? ['0', 'a'] : ['0']).map((it) =>
    parseParts(template.replace('?', it), caseSensitive),
  );
  const survivesTrimming = (value: string): boolean =>
    value !== '' && (open > 0 || value[0]! > ' ') && (open < length - 1 || value.at(-1)! > ' ');

  const values = new Set<string>();
  for (const { parts } of grants) {
    if (!readings.every((wanted) => parts.every((part, at) => at === open || partImplies(part, wanted[at])))) continue;
    const part = parts[open] ?? ANY;
    if (part === ANY) return { all: true };
    for (const value of wordsOf(part)) if (survivesTrimming(value)) values.add(value);
  }
  return { all: false, values, ...(caseSensitive && { caseSensitive }) };
}
