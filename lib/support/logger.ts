/** The part of Nest's `Logger` that the core uses. */
export interface ShiroLogger {
  error(message: string): void;
  warn(message: string): void;
  log(message: string): void;
  debug(message: string): void;
}

export const consoleLogger: ShiroLogger = {
  error: (message) => console.error(`[Shiro] ${message}`),
  warn: (message) => console.warn(`[Shiro] ${message}`),
  log: () => {},
  debug: () => {},
};

const MAX_QUOTED_LENGTH = 200;

/** Outside text, made fit for one log line: quoted, escaped and cut short. */
export function quote(text: unknown): string {
  const whole = textOf(() => text);
  const shown = whole.length > MAX_QUOTED_LENGTH ? `${whole.slice(0, MAX_QUOTED_LENGTH)}…` : whole;
  return JSON.stringify(shown).replace(
    /[\u007f-\u009f\u2028\u2029]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Name and message only: drivers attach query parameters, hashes among them, to their errors. It never throws. */
export function describeError(error: unknown, secret?: unknown): string {
  const name = textOf(() => (error instanceof Error ? `${error.name} ` : ''), '');
  const message = textOf(() => (error instanceof Error ? error.message : error));
  return name + quote(typeof secret === 'string' && secret !== '' ? message.replaceAll(secret, '***') : message);
}

/** Anything can be thrown: an object with no prototype, or one whose getters throw in turn. */
function textOf(read: () => unknown, otherwise = '[unprintable]'): string {
  try {
    return String(read());
  } catch {
    return otherwise;
  }
}
