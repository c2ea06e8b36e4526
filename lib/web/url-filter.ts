import type { Subject } from '../subject/subject';
import type { Awaitable } from '../support/types';
import type { WebRequest, WebResponse } from './exchange';

export interface FilterContext {
  request: WebRequest;
  response: WebResponse;
  subject: Subject;
  /** What stands in the filter's brackets in the rule. */
  args: readonly string[];
}

/** One step of a URL rule. */
export interface UrlFilter {
  /**
   * Only `true` lets the request go on, and only if the filter has not answered. Anything else is a 401 for a guest
   * and a 403 for a user. A thrown `HttpException` is the answer.
   */
  isAccessAllowed(context: FilterContext): Awaitable<boolean | void>;
  /** Throws to refuse a rule when it is loaded. */
  checkArguments?(args: readonly string[]): void;
}
