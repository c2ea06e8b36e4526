import { AsyncLocalStorage } from 'node:async_hooks';
import type { AccessPolicy } from './access-policy';

/** Nest on its way through the pipes to a handler whose permission needs an argument. */
export interface WatchedCall {
  readonly policy: AccessPolicy;
  /** The handler is to make its check, and then not to run. */
  readonly isRehearsal: boolean;
  hasPassed: boolean;
}

export const watchedCalls = new AsyncLocalStorage<WatchedCall>();
