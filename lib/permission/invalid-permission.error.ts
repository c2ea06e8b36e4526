const MAX_SHOWN_LENGTH = 100;

/** A permission, or a template for one, cannot be read. */
export class InvalidPermissionError extends Error {
  override readonly name = 'InvalidPermissionError';

  constructor(permission: unknown, problem: string, options?: { cause?: unknown }) {
    super(`The permission ${show(permission)} ${problem}.`, options);
  }
}

function show(value: unknown): string {
  if (typeof value !== 'string') return value === null ? 'null' : `of type ${typeof value}`;
  const shown = value.length > MAX_SHOWN_LENGTH ? `${value.slice(0, MAX_SHOWN_LENGTH)}…` : value;
  return JSON.stringify(shown).replace(
    /[\u007f-\u009f\u2028\u2029]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
