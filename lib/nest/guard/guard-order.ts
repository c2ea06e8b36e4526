import { type ExecutionContext, Injectable } from '@nestjs/common';
import type { Caller } from '../../login/caller';
import type { Awaitable } from '../../support/types';
import { isMessage } from './call';

export const HAS_TRAILING_GUARD = 'shiro:has-trailing-guard';

/** Whether a handler's decorators are checked before the application's guards, or after them. */
@Injectable()
export class GuardOrder {
  /** Each may say who is calling, from what the application's guards have found. With any, all checks wait for them. */
  readonly identifyAfterGuards: ((caller: Caller, context: ExecutionContext) => Awaitable<void>)[] = [];
  /** Nest has read the guards of its handlers. */
  isFixed = false;

  /** Messages always are, since global guards do not run for all of them. */
  isCheckedLast(context: ExecutionContext): boolean {
    const waits = this.identifyAfterGuards.length > 0 || isMessage(context);
    return waits && Reflect.hasMetadata(HAS_TRAILING_GUARD, context.getHandler());
  }
}
