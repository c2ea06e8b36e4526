import { foreignIdText } from './foreign-id';
import { InvalidPermissionError } from './invalid-permission.error';
import type { PermissionResolver } from './permission';
import { toPermission } from './wildcard-permission';
import { MAX_LENGTH } from './wildcard-syntax';

const MAX_VALUE_LENGTH = 256;
const PLACEHOLDER = /\{([^{}]*)\}/;
const NAME = /^[\p{L}\p{N}_$-]+$/u;
/** These would change what the permission asks for, or be trimmed away so that one id passes as another. */
const UNSAFE_IN_VALUE = /[:,*\p{Cc}]|^\s|\s$/u;

/** A permission with placeholders, such as `order:update:{id}`. */
export class PermissionTemplate {
  /** Each name once: `id` for `{id}`, `0.id` for `{0.id}`. */
  readonly placeholders: readonly string[];
  private readonly start: string;
  private readonly slots: { name: string; after: string }[] = [];

  constructor(
    readonly text: string,
    resolver?: PermissionResolver,
  ) {
    if (typeof text !== 'string') throw new InvalidPermissionError(text, 'is not a string');
    if (text.length > MAX_LENGTH) throw new InvalidPermissionError(text, `is longer than ${MAX_LENGTH} characters`);
    const [start = '', ...rest] = text.split(PLACEHOLDER);
    if (/[{}]/.test(start + rest.join(''))) throw new InvalidPermissionError(text, 'has unbalanced braces');
    for (let index = 0; index < rest.length; index += 2) {
      const [name = '', after = ''] = rest.slice(index, index + 2);
      if (!name.split('.').every((step) => NAME.test(step))) {
        throw new InvalidPermissionError(text, 'has a placeholder that is not a name such as {id} or {0.id}');
      }
      this.slots.push({ name, after });
    }
    this.start = start;
    this.placeholders = [...new Set(this.slots.map(({ name }) => name))];
    // A resolver may know nothing of braces, so it gets a sample value.
    toPermission(resolver ? this.fill(() => 1) : text, resolver);
  }

  /** `undefined`, which must deny, when a value is anything but one word of 1 to 256 characters, a finite number or an ObjectId. */
  fill(valueOf: (placeholder: string) => unknown): string | undefined {
    let filled = this.start;
    for (const { name, after } of this.slots) {
      const word = toWord(valueOf(name));
      if (word === undefined) return undefined;
      filled += word + after;
    }
    return filled.length <= MAX_LENGTH ? filled : undefined;
  }
}

function toWord(value: unknown): string | undefined {
  const word = typeof value === 'string' || Number.isFinite(value) ? String(value) : (foreignIdText(value) ?? '');
  return word !== '' && word.length <= MAX_VALUE_LENGTH && !UNSAFE_IN_VALUE.test(word) ? word : undefined;
}
