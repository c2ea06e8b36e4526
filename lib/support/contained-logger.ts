import type { ShiroLogger } from './logger';

/** `logger`, less its failures. Logging is the last thing done about an error, so nothing is left to catch them. */
export function containLogger(logger: ShiroLogger): ShiroLogger {
  const contain =
    (level: keyof ShiroLogger) =>
    (message: string): void => {
      try {
        const result: unknown = logger[level](message);
        if (result) Promise.resolve(result).catch(() => {});
      } catch {
        // There is nowhere to report it.
      }
    };
  return { error: contain('error'), warn: contain('warn'), log: contain('log'), debug: contain('debug') };
}
