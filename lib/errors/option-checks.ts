import { quote } from '../support/logger';
import { ConfigurationError } from './system.errors';

/** Throws when `value` is not what the option at `path` takes. */
export type OptionCheck = (value: unknown, path: string) => void;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function mustBe(expected: string, accepts: (value: unknown) => boolean): OptionCheck {
  return (value, path) => {
    if (!accepts(value)) throw new ConfigurationError(`The option ${path} must be ${expected}.`);
  };
}

const isPositiveInteger = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) > 0;

export const aBoolean = mustBe('true or false', (value) => typeof value === 'boolean');
export const aText = mustBe('a non-empty string', (value) => typeof value === 'string' && value !== '');
export const aFunction = mustBe('a function', (value) => typeof value === 'function');
export const aList = mustBe('an array', Array.isArray);
export const aCount = mustBe('a whole number above 0', isPositiveInteger);
export const aDuration = mustBe('a whole number of milliseconds above 0', isPositiveInteger);
export const anObject = mustBe('an object', isRecord);

export function oneOf(...choices: readonly unknown[]): OptionCheck {
  return mustBe(`one of ${choices.map((choice) => JSON.stringify(choice)).join(', ')}`, (v) => choices.includes(v));
}

export function withMethods(...methods: string[]): OptionCheck {
  return mustBe(
    `an object with the method${methods.length > 1 ? 's' : ''} ${methods.join(', ')}`,
    (value) => isRecord(value) && methods.every((method) => typeof value[method] === 'function'),
  );
}

/** An object with no keys but these. A key set to `undefined` counts as absent. */
export function shape(checks: Record<string, OptionCheck>): OptionCheck {
  return (value, path) => {
    anObject(value, path || 'options');
    for (const [key, option] of Object.entries(value as object)) {
      const name = path ? `${path}.${key}` : key;
      if (!Object.hasOwn(checks, key)) {
        throw new ConfigurationError(`Unknown option ${quote(name)}. Use one of: ${Object.keys(checks).join(', ')}.`);
      }
      if (option !== undefined) checks[key]?.(option, name);
    }
  };
}

/** For a feature that `true` or `false` switches, and an object tunes. */
export function switchOr(check: OptionCheck): OptionCheck {
  return (value, path) => {
    if (typeof value !== 'boolean') check(value, path);
  };
}
