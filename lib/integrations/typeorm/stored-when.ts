import { isDate } from 'node:util/types';
import type { ValueTransformer } from 'typeorm';
import { isRecord } from '../../errors/option-checks';
import { ConfigurationError } from '../../errors/system.errors';
import type { When } from '../../permission';
import { quote } from '../../support/logger';

/** A rule's `when`, in which a value may also be `{ $user: 'id' }`: that property of whoever holds the rule. */
export type StoredWhen = Record<string, string | number | bigint | boolean | object | null>;

/** What `$user` can name. */
export type UserValues = ReadonlyMap<string, unknown>;

/** Throws the cause if it cannot. A user's value goes in after the parsing, so it is never read as JSON or as an operator. */
export function readWhen(json: string, user: UserValues): When {
  return JSON.parse(assertJson(json), (_, value: unknown) => {
    if (!isRecord(value) || !('$user' in value)) return value;
    const { $user: name, ...others } = value;
    if (typeof name !== 'string' || Object.keys(others).length > 0) throw new Error('$user takes one name, alone');
    const found = user.get(name);
    if (isDate(found) || ['string', 'number', 'boolean'].includes(typeof found)) return found;
    // NULL is among them: users with no department must not own the records that have none.
    throw new Error(`the user has no plain value for ${quote(name)}`);
  }) as When;
}

/** The parser's own message would quote the condition, whose values may be personal. */
function assertJson(text: string): string {
  try {
    JSON.parse(text);
    return text;
  } catch {
    throw new Error('its condition is not JSON');
  }
}

export function writeWhen(when: unknown): string {
  return JSON.stringify(when, function (this: Record<string, unknown>, key: string, value: unknown) {
    const given = this[key];
    if (isDate(given) && value !== null) return { $date: value };
    if (typeof given === 'bigint') return Number.isSafeInteger(Number(given)) ? Number(given) : String(given);
    if (given === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value))
      return value;
    if (typeof value === 'object' && value !== null && Object.getOwnPropertySymbols(value).length === 0) return value;
    // JSON would drop it or make it null, and the rule would be about other records.
    throw new ConfigurationError(`A rule's condition has no value that JSON can keep for ${quote(key)}.`);
  });
}

export const whenColumn: ValueTransformer = {
  to: (when: unknown) => (when == null ? when : writeWhen(when)),
  // A broken condition loads as its text. The row can then be mended, and stays broken if it is saved as it is.
  from(json: unknown): unknown {
    if (typeof json !== 'string') return json;
    try {
      return (JSON.parse(json) as unknown) ?? json;
    } catch {
      return json;
    }
  },
};
