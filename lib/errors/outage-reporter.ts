import { describeError, type ShiroLogger } from '../support/logger';
import { ShiroError } from './shiro.error';
import { SecurityUnavailableError } from './system.errors';

const LOG_INTERVAL = 1000;

/** Turns a failure of a store or realm into a 503, and logs each source once a second at most. */
export class OutageReporter {
  private readonly lastLogged = new Map<string, number>();

  constructor(private readonly logger: ShiroLogger) {}

  /** The original error is not attached, since it may carry hashes. `secret` is blanked out of its message. */
  report(source: string, error: unknown, secret?: unknown): ShiroError {
    if (error instanceof ShiroError && error.getStatus() < 500) return error;
    const detail = `${source} failed: ${describeError(error, secret)}`;
    const now = Date.now();
    if (now - (this.lastLogged.get(source) ?? 0) >= LOG_INTERVAL) {
      this.lastLogged.set(source, now);
      this.logger.error(detail);
    }
    return error instanceof ShiroError ? error : new SecurityUnavailableError(detail);
  }
}
