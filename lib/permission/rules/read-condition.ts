import { detach } from '../detach';
import { foreignIdText } from '../foreign-id';
import { isStorableText } from '../storable-text';
import { parseInstant } from './compare-values';
import { allOf, ALWAYS, anyOf, type Condition, type FieldValue, isFieldName, NEVER } from './condition';
import { InvalidRuleError } from './rule';

const MAX_DEPTH = 8;
const MAX_ENTRIES = 100;
const MAX_LIST_LENGTH = 1000;
const MAX_TEXT_LENGTH = 1024;
const ORDERS = ['lt', 'lte', 'gt', 'gte'] as const;

/** Reads one rule's `when` into a copy that nothing can change. */
export class ConditionReader {
  /** How many it has read. */
  values = 0;
  private entries = 0;

  read(when: unknown, depth = 1): Condition {
    if (depth > MAX_DEPTH) throw invalid(`is nested deeper than ${MAX_DEPTH}`);
    return allOf(
      this.entriesOf(when, 'a part').map(([key, given]) => {
        if (key !== 'and' && key !== 'or') return this.readField(key, given);
        const conditions = listOf(given, key).map((each) => this.read(each, depth + 1));
        return key === 'and' ? allOf(conditions) : anyOf(conditions);
      }),
    );
  }

  private readField(field: string, given: unknown): Condition {
    if (!isFieldName(field)) throw invalid(`has ${show(field)}, which is not the plain name of a field`);
    if (!isPlainObject(given) || '$date' in given || foreignIdText(given) !== undefined) {
      return this.readList('in', field, [given]);
    }
    return allOf(
      this.entriesOf(given, field).map(([operator, operand]) => {
        if (operator === 'not') return this.readList('notIn', field, [operand]);
        if (operator === 'in' || operator === 'notIn') return this.readList(operator, field, listOf(operand, operator));
        const kind = ORDERS.find((order) => order === operator);
        if (!kind) throw invalid(`has the unknown operator ${show(operator)} for ${field}`);
        const value = this.readValue(operand, field);
        if (value === null || typeof value === 'boolean') throw invalid(`has ${kind}: ${value} for ${field}`);
        return { kind, field, value };
      }),
    );
  }

  private readList(kind: 'in' | 'notIn', field: string, given: unknown[]): Condition {
    if (given.length === 0) return kind === 'in' ? NEVER : ALWAYS;
    return { kind, field, values: given.map((value) => this.readValue(value, field)) };
  }

  private readValue(given: unknown, field: string): FieldValue {
    this.values++;
    const value = typeof given === 'bigint' && Number.isSafeInteger(Number(given)) ? Number(given) : given;
    if (value === null || typeof value === 'boolean') return value;
    // A larger number may be another's id, rounded.
    if (typeof value === 'number' && Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value === 0 ? 0 : value;
    const text = typeof value === 'string' ? value : foreignIdText(value);
    if (text !== undefined && text.length <= MAX_TEXT_LENGTH && isStorableText(text)) return detach(text);
    const date = new Date(timeOf(value));
    if (date.getUTCFullYear() >= 1 && date.getUTCFullYear() <= 9999) return date;
    throw invalid(
      `has ${value === undefined ? 'undefined' : 'an unusable value'} for ${field}. A value is null, a boolean, a safe number, a bigint, a date, an ObjectId or a text of up to ${MAX_TEXT_LENGTH} characters`,
    );
  }

  /** An empty object is what JSON makes of one whose only value is `undefined`. */
  private entriesOf(given: unknown, what: string): [string, unknown][] {
    const entries = isPlainObject(given) ? Object.entries(given) : [];
    if (entries.length === 0) throw invalid(`has no plain object with entries for ${what}`);
    // Other libraries have symbols for operators.
    if (Object.getOwnPropertySymbols(given).length > 0) throw invalid(`has a symbol for a key in ${what}`);
    if ((this.entries += entries.length) > MAX_ENTRIES) throw invalid(`has more than ${MAX_ENTRIES} entries`);
    return entries;
  }
}

function timeOf(value: unknown): number {
  if (value instanceof Date) return value.getTime();
  const text = isPlainObject(value) && Object.keys(value).length === 1 ? value.$date : undefined;
  return typeof text === 'string' ? parseInstant(text) : NaN;
}

/** Of any realm of JavaScript, since a test runner has its own. */
function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function listOf(given: unknown, operator: string): unknown[] {
  if (!Array.isArray(given)) throw invalid(`has no array for ${operator}`);
  if (given.length > MAX_LIST_LENGTH) throw invalid(`has more than ${MAX_LIST_LENGTH} items for ${operator}`);
  return Array.from(given);
}

function show(text: string): string {
  return JSON.stringify(text.slice(0, 50));
}

function invalid(problem: string): InvalidRuleError {
  return new InvalidRuleError(`Its condition ${problem}.`);
}
