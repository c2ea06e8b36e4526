import type { NestInterceptor } from '@nestjs/common';
import { concatMap, of } from 'rxjs';
import { ConfigurationError } from '../../errors/system.errors';
import { contexts, findCurrentCaller } from '../../subject/current-caller';
import { Visit } from '../../subject/visit';
import { routeOf } from '../../web/http-client';
import { policyOfHandler } from './access-policy';
import type { Method } from './class-members';
import { isSecured } from './secure-method';
import { type WatchedCall, watchedCalls } from './watched-call';

/** How Nest runs a handler's interceptors. `next` runs the pipes, and then the handler. */
export type Intercept = (
  interceptors: readonly NestInterceptor[] | undefined,
  args: unknown[],
  instance: object,
  handler: Method,
  next: () => Promise<unknown>,
  transport?: string,
) => unknown;

/**
 * A permission that needs an argument is checked by the handler itself, which a caching interceptor never calls. So a
 * value leaves the interceptors only once that check has passed, if need be with pipes that run for its sake alone.
 */
export function interceptChecked(
  intercept: Intercept,
  ...[interceptors, args, instance, handler, next, transport]: Parameters<Intercept>
): unknown {
  const caller = findCurrentCaller();
  const route = transport === 'http' && caller ? routeOf(caller) : undefined;
  const enter = (): Promise<unknown> => {
    if (route) route.calls = [];
    const handling = next();
    const context = contexts.getStore();
    if (context instanceof Visit) context.handling = handling;
    return handling;
  };
  const policy = interceptors?.length ? policyOfHandler(instance.constructor, handler) : undefined;
  if (!interceptors || !caller || !policy?.needsArguments(caller.core.resolver, route !== undefined)) {
    return intercept(interceptors, args, instance, handler, enter, transport);
  }

  const calls: WatchedCall[] = [];
  let failure: { error: unknown } | undefined;
  const watch = (isRehearsal: boolean): Promise<unknown> => {
    const call = { policy, isRehearsal, hasPassed: false };
    calls.push(call);
    return watchedCalls.run(call, enter).catch((error: unknown) => {
      failure = { error };
      throw error;
    });
  };
  const hasPassed = (): boolean => calls.some((call) => call.hasPassed);
  const afterRehearsal = async (value: unknown): Promise<unknown> => {
    // Whatever an interceptor gives in place of a failure may be old data, and a client can make a pipe fail at will.
    if (failure) throw failure.error;
    if (isSecured(handler)) await watch(true);
    if (hasPassed()) return value;
    throw new ConfigurationError(
      `An interceptor answered for ${policy.label}, whose permission could not be checked, since something has replaced the method. Check the permission in a guard.`,
    );
  };
  const outermost: NestInterceptor = {
    intercept: (_, inner) =>
      inner.handle().pipe(concatMap((value) => (hasPassed() ? of(value) : afterRehearsal(value)))),
  };
  return intercept([outermost, ...interceptors], args, instance, handler, () => watch(false), transport);
}
