import { ConfigurationError, InvalidRequestError } from '../errors/system.errors';
import { describeError, quote } from '../support/logger';

export const MAX_ATTRIBUTES = 64;
const MAX_NAME_LENGTH = 128;
const MAX_VALUE_BYTES = 16 * 1024;
const UNSTORABLE = /[\p{Cc}\p{Cs}]/u;

export function checkAttributeName(name: string): void {
  if (typeof name !== 'string' || name === '' || name.length > MAX_NAME_LENGTH || UNSTORABLE.test(name)) {
    throw new InvalidRequestError(`A session attribute's name must be 1 to ${MAX_NAME_LENGTH} characters of text.`);
  }
}

export function encodeAttribute(name: string, value: unknown): string {
  let json: string | undefined;
  try {
    json = JSON.stringify(value, refuseLoss);
  } catch (error) {
    throw new ConfigurationError(`The session attribute ${quote(name)} is not JSON data: ${describeError(error)}`);
  }
  if (Buffer.byteLength(json) > MAX_VALUE_BYTES) {
    throw new InvalidRequestError(
      `The session attribute ${quote(name)} is over the limit of ${MAX_VALUE_BYTES} bytes.`,
    );
  }
  return json;
}

export function decodeAttribute<T>(json: string | undefined): T | undefined {
  try {
    return json === undefined ? undefined : (JSON.parse(json) as T);
  } catch {
    return undefined;
  }
}

/** JSON would drop these, or write `{}`, without a word. */
function refuseLoss(_key: string, value: unknown): unknown {
  if (typeof value === 'function' || typeof value === 'symbol' || value instanceof Map || value instanceof Set) {
    throw new TypeError('it holds a function, a symbol, a Map or a Set');
  }
  return value;
}
