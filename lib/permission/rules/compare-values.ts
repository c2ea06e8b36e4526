import { foreignIdText } from '../foreign-id';
import type { FieldValue } from './condition';

const DECIMAL = /^(-?)(0|[1-9]\d*)(?:\.(\d+))?$/;
const INSTANT = /^\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)$/;

/** Milliseconds, or `NaN` unless it is ISO 8601 with a time and a zone. */
export function parseInstant(text: string): number {
  return INSTANT.test(text) ? Date.parse(text) : NaN;
}

/**
 * Below 0, 0 or above 0 as a record's value is less than, equal to or greater than a rule's, and `NaN` when the two
 * cannot be compared. Drivers give big and decimal numbers as text, and JSON gives dates as text.
 */
export function compareValues(actual: unknown, stated: NonNullable<FieldValue>): number {
  if (typeof stated === 'number' && typeof actual === 'number') return actual - stated;
  if (typeof stated === 'string' && typeof actual === 'string') return compareTexts(actual, stated);
  if (typeof stated === 'boolean') return typeof actual === 'boolean' ? (actual === stated ? 0 : 1) : NaN;
  return compareAcrossKinds(actual, stated);
}

/** The same for a bound. One that is a number's text orders numbers: as a text, 1000 would come before 200. */
export function compareWithBound(actual: unknown, bound: NonNullable<FieldValue>): number {
  return typeof actual === 'string' && isNumberText(bound)
    ? compareDecimals(actual, bound)
    : compareValues(actual, bound);
}

export function isNumberText(value: unknown): value is string {
  return typeof value === 'string' && DECIMAL.test(value);
}

function compareAcrossKinds(actual: unknown, stated: string | number | Date): number {
  if (typeof stated === 'object') {
    const time = actual instanceof Date ? actual.getTime() : typeof actual === 'string' ? parseInstant(actual) : NaN;
    return time - stated.getTime();
  }
  if (typeof actual === 'number') return compareDecimals(String(actual), String(stated), actual);
  const digits = digitsOf(actual);
  if (typeof stated === 'number') {
    return compareDecimals(digits ?? (typeof actual === 'string' ? actual : ''), String(stated), undefined, stated);
  }
  if (digits !== undefined) return compareDecimals(digits, stated);
  const text = foreignIdText(actual);
  return text === undefined ? NaN : compareTexts(text, stated);
}

/** Of a bigint, or a decimal object such as Prisma's. */
function digitsOf(value: unknown): string | undefined {
  if (typeof value === 'bigint') return String(value);
  const decimal = value as { toFixed?: () => unknown } | null;
  if (typeof decimal !== 'object' || decimal instanceof Number) return undefined;
  return typeof decimal?.toFixed === 'function' ? String(decimal.toFixed()) : undefined;
}

/** Exact beyond a double's digits. A side that is a number may be written with an exponent, and so comes as one too. */
function compareDecimals(a: string, b: string, numberA?: number, numberB?: number): number {
  const [left, right] = [DECIMAL.exec(a), DECIMAL.exec(b)];
  const roughly = (numberA ?? (left ? Number(a) : NaN)) - (numberB ?? (right ? Number(b) : NaN));
  if (roughly !== 0 || !left || !right) return roughly;
  const scale = Math.max(left[3]?.length ?? 0, right[3]?.length ?? 0);
  const scaled = ([, sign, whole, fraction = '']: RegExpExecArray): bigint =>
    BigInt(`${sign}${whole}${fraction.padEnd(scale, '0')}`);
  return Number(scaled(left) - scaled(right));
}

/** By code points, as a database orders bytes of UTF-8. */
function compareTexts(a: string, b: string): number {
  if (a === b) return 0;
  let at = 0;
  while (a.charCodeAt(at) === b.charCodeAt(at)) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}
