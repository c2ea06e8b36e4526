import { compareValues } from './compare-values';
import type { Condition, FieldValue } from './condition';

export type Fields = Readonly<Record<string, unknown>>;

/** Does the record meet a rule's condition? If one of its fields cannot tell, the name of that field. */
export function matchCondition(condition: Condition, record: Fields): boolean | string {
  switch (condition.kind) {
    case 'always':
    case 'never':
      return condition.kind === 'always';
    case 'and':
    case 'or': {
      // To the end, so that the order of the entries does not decide whether a missing field is noticed.
      let met = 0;
      for (const each of condition.conditions) {
        const result = matchCondition(each, record);
        if (typeof result === 'string') return result;
        if (result) met++;
      }
      return condition.kind === 'or' ? met > 0 : met === condition.conditions.length;
    }
    case 'in':
    case 'notIn': {
      const isListed = isAmong(record[condition.field], condition.values);
      return isListed === undefined ? condition.field : isListed === (condition.kind === 'in');
    }
    case 'idIn':
    case 'idNotIn':
      return condition.field;
    default: {
      const actual = record[condition.field];
      if (actual === null) return false;
      const order = compareValues(actual, condition.value);
      if (Number.isNaN(order)) return condition.field;
      if (order === 0) return condition.kind === 'lte' || condition.kind === 'gte';
      return order < 0 === (condition.kind === 'lt' || condition.kind === 'lte');
    }
  }
}

function isAmong(actual: unknown, values: readonly FieldValue[]): boolean | undefined {
  // A function is a method, or what every object inherits.
  if (actual === undefined || typeof actual === 'function') return undefined;
  let answer: false | undefined = false;
  for (const value of values) {
    if (actual === value) return true;
    if (actual === null || value === null || (typeof actual === 'string' && typeof value === 'string')) continue;
    const order = compareValues(actual, value);
    if (order === 0) return true;
    if (Number.isNaN(order)) answer = undefined;
  }
  return answer;
}
