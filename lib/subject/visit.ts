import type { EventEmitter } from 'node:events';
import { ownerKey, revocationNames } from '../authc/keys';
import type { Caller } from '../login/caller';
import { reload } from '../login/resume';
import { isAuthenticated } from '../login/standing';
import { isWellFormed, keyOfSecret } from '../session/secret';
import { Topic } from '../store/topics';
import { type CallerContext, contexts, runAsCaller } from './current-caller';
import { DEFAULT_BACKGROUND_TIMEOUT } from './security-options';

/**
 * One request, message or operation. While it is open, its code has the caller as it came. What is left running after
 * that keeps the caller for `backgroundTimeout`, less what this process has ended or cleared.
 */
export class Visit implements CallerContext {
  reloading: Promise<Caller> | undefined = undefined;
  private isOpen = true;
  private expiresAt = Infinity;
  private checkedAt = -1;
  private mustReload = false;

  constructor(private current: Caller) {}

  get caller(): Caller | undefined {
    if (this.isOpen) return this.current;
    if (Date.now() >= this.expiresAt) return undefined;
    if (this.mustReload || this.checkedAt !== this.current.core.changes.count) this.catchUp();
    return this.current;
  }

  run<T>(work: () => T): T {
    return contexts.run(this, work);
  }

  /** Runs `work`, and ends the visit once that has settled. */
  async runToEnd<T>(work: () => T): Promise<Awaited<T>> {
    try {
      return await this.run(work);
    } finally {
      this.end();
    }
  }

  /** Only the first end counts. */
  end(timeout = this.current.core.backgroundTimeout): void {
    this.isOpen = false;
    if (this.expiresAt === Infinity) this.expiresAt = Date.now() + timeout;
  }

  /** From now on endings and clearings count, though the time runs only from `end`. */
  leaveRunning(): void {
    this.isOpen = false;
  }

  endWith(response: EventEmitter & { readonly writableEnded: boolean }): void {
    const { backgroundTimeout } = this.current.core;
    // A client that hangs up must not be able to stop its handler halfway, however short the timeout.
    const end = (): void =>
      this.end(response.writableEnded ? backgroundTimeout : Math.max(backgroundTimeout, DEFAULT_BACKGROUND_TIMEOUT));
    // After the other listeners, such as a logger's. A serverless platform's response never closes.
    const endSoon = (): void => process.nextTick(end);
    response.on('finish', endSoon).on('close', endSoon);
  }

  /** It goes on with a copy, since a Subject that was kept on purpose holds the original. */
  private catchUp(): void {
    const caller = this.current;
    const { changes, authorizer } = caller.core;
    this.checkedAt = changes.count;
    const acting = caller.isKnown ? caller.identities : undefined;
    if (!acting) return;

    if (changes.includeAny(namesOfLogin(caller), caller.readAt)) {
      this.current = caller.copy();
      this.current.session = undefined;
      this.current.becomeGuest();
      this.reloading = undefined;
      this.mustReload = false;
    } else if (caller.standing.grants?.isFixed) {
      return;
    } else if (
      this.mustReload ||
      changes.includeAny([Topic.everyone, ...acting.map(({ principal }) => ownerKey(principal))], caller.readAt)
    ) {
      this.current = caller.copy();
      caller.core.logger.debug(
        'Work that a request left running holds no grants until its cleared ones are loaded anew.',
      );
      this.current.become({ ...caller.standing, grants: authorizer.noGrants });
      this.startReload(this.current);
    }
  }

  private startReload(caller: Caller): void {
    const { standing, core } = caller;
    this.mustReload = false;
    const reloading: Promise<Caller> = runAsCaller(caller, () => reload(caller))
      .catch((error: unknown) => caller.fail(core.outages.report('The session lookup', error), standing))
      .then(() => {
        if (this.reloading !== reloading) return caller;
        this.reloading = undefined;
        this.mustReload = !caller.hasGrants;
        return caller;
      });
    this.reloading = reloading;
  }
}

/** What, once ended, ends the caller's login. */
function namesOfLogin({ session, client: { rememberToken }, standing }: Caller): string[] {
  if (session?.data.identities) return [session.record.key];
  const names = standing.identities?.flatMap(revocationNames) ?? [];
  return !isAuthenticated(standing) && isWellFormed(rememberToken)
    ? [...names, keyOfSecret('remember', rememberToken)]
    : names;
}
