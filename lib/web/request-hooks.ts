import type { Caller } from '../login/caller';
import type { Awaitable } from '../support/types';
import type { WebRequest } from './exchange';

/** Where integrations meet each HTTP request. Those of one point run in the order in which they were added. */
export class RequestHooks {
  /** Before its session is read. */
  readonly onArrival: ((caller: Caller, request: WebRequest) => void)[] = [];
  /** May say who is calling, after the session has and before the URL rules. */
  readonly identify: ((caller: Caller, request: WebRequest) => Awaitable<void>)[] = [];
}
