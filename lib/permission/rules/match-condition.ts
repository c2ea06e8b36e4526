import { compareValues, compareWithBound } from './compare-values';
import type { Condition, FieldValue, Order } from './condition';

export type Fields = Readonly<Record<string, unknown>>;

/** Does the record meet a rule's condition? If one of its fields cannot tell, the name of that field. */
export type Matcher = (record: Fields) => boolean | string;

export function matcherOf(condition: Condition): Matcher {
  if ('conditions' in condition) return joined(condition.conditions.map(matcherOf), condition.kind === 'and');
  if ('values' in condition) return among(condition.field, condition.values, condition.kind === 'in');
  if ('value' in condition) return ordered(condition.field, condition.value, condition.kind);
  if ('ids' in condition) throw new TypeError('A rule has its ids in its permission.');
  return condition.kind === 'always' ? matchAll : () => false;
}

const matchAll: Matcher = () => true;

function joined(matchers: readonly Matcher[], needsAll: boolean): Matcher {
  return (record) => {
    // To the end, so that the order of the entries does not decide whether a missing field is noticed.
    let met = 0;
    for (let index = 0; index < matchers.length; index++) {
      const result = matchers[index]!(record);
      if (result === true) met++;
      else if (result !== false) return result;
    }
    return needsAll ? met === matchers.length : met > 0;
  };
}

function among(field: string, values: readonly FieldValue[], ifListed: boolean): Matcher {
  const kind = typeof values[0];
  const isPlain = kind !== 'object' && values.every((value) => typeof value === kind);
  return (record) => {
    const actual = record[field];
    if (isPlain && typeof actual === kind && !Number.isNaN(actual))
      return values.includes(actual as FieldValue) === ifListed;
    // A function is a method, or what every object inherits.
    if (actual === undefined || typeof actual === 'function') return field;
    let isComparable = true;
    for (let index = 0; index < values.length; index++) {
      const value = values[index] as FieldValue;
      const order = actual === null || value === null ? Number(actual !== value) : compareValues(actual, value);
      if (order === 0) return ifListed;
      if (Number.isNaN(order)) isComparable = false;
    }
    return isComparable ? !ifListed : field;
  };
}

function ordered(field: string, value: NonNullable<FieldValue>, kind: Order): Matcher {
  const [ifLess, ifEqual] = [kind === 'lt' || kind === 'lte', kind === 'lte' || kind === 'gte'];
  return (record) => {
    const actual = record[field];
    if (actual === null) return false;
    const order = compareWithBound(actual, value);
    if (Number.isNaN(order)) return field;
    return order === 0 ? ifEqual : order < 0 === ifLess;
  };
}
