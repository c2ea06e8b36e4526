import { ConfigurationError } from '../../errors/system.errors';
import { compareValues, compareWithBound } from '../../permission/rules/compare-values';
import type { FieldValue, Order } from '../../permission/rules/condition';
import { quote } from '../../support/logger';

export type Value = NonNullable<FieldValue>;

export interface Ids {
  readonly ids: readonly string[];
  readonly caseSensitive: boolean;
}

/** How a query compares one field with values. A NULL meets none of these. */
export interface Comparisons<Filter> {
  among(values: readonly Value[]): Filter;
  ordered(order: Order, value: Value): Filter;
  /** Where the database cannot tell, it matches for a deny and not for an allow. */
  amongIds(ids: Ids, isDeny: boolean): Filter;
}

// A database would read '01' and '1abc' as 1, or fail on them, so only a value's own spelling is passed on.
export const INTEGER = /^(0|-?[1-9]\d{0,19})$/;
export const DECIMAL = /^-?(0|[1-9]\d{0,34})(\.\d{1,30})?$/;
export const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

const SIGNS = { lt: [-1], lte: [-1, 0], gt: [1], gte: [0, 1] };

export type Misfit = (value: Value) => never;

/** Refuses a value that the check could not compare with this field, or would compare in another way. */
export function misfitOf(caller: string, field: string, holds: string): Misfit {
  return (value) => {
    const shown = typeof value === 'string' ? `the text ${quote(value)}` : JSON.stringify(value);
    const kind = value instanceof Date ? 'the date ' : '';
    throw new ConfigurationError(`${caller} cannot compare ${field} with ${kind}${shown}: it holds ${holds}.`);
  };
}

export function notACondition(caller: string): ConfigurationError {
  return new ConfigurationError(`${caller} needs the condition that permittedWhere() gives.`);
}

/** A number, or the text of one as JavaScript writes it. */
export function asNumber(value: Value, misfit: Misfit): number {
  const isSpelled = typeof value === 'string' && DECIMAL.test(value) && String(Number(value)) === value;
  return isSpelled || Number.isFinite(value) ? Number(value) : misfit(value);
}

export function asTime(value: Value, misfit: Misfit): number {
  return value instanceof Date && !Number.isNaN(value.getTime()) ? value.getTime() : misfit(value);
}

/** For an enum: the check's comparison picks the members, and `among` selects them. */
export function memberComparisons<Filter>(
  members: readonly (string | number)[],
  among: (members: string[]) => Filter,
  misfit: Misfit,
): Comparisons<Filter> {
  const meeting = (value: Value, signs: readonly number[], compare = compareValues): string[] =>
    members
      .filter((member) => {
        const sign = Math.sign(compare(member, value));
        return Number.isNaN(sign) ? misfit(value) : signs.includes(sign);
      })
      .map(String);
  return {
    among: (values) => among([...new Set(values.flatMap((value) => meeting(value, [0])))]),
    ordered: (order, value) => among(meeting(value, SIGNS[order], compareWithBound)),
    amongIds: ({ ids, caseSensitive }) =>
      among(members.map(String).filter((member) => ids.includes(caseSensitive ? member : member.toLowerCase()))),
  };
}

/** For a field that is no integer or text, and so has no one spelling in a permission. */
export function refuseIds(caller: string, field: string): () => never {
  return () => {
    throw new ConfigurationError(`${caller} needs an integer, uuid or text for an id. ${field} is not one.`);
  };
}
