import { HttpException, type NestInterceptor } from '@nestjs/common';
import { concatMap, of } from 'rxjs';
import { ShiroError } from '../../errors/shiro.error';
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
    // Without interceptors, a message's visit waits for its handler by itself.
    const context = transport !== 'http' && interceptors?.length ? contexts.getStore() : undefined;
    return context instanceof Visit ? context.hold(next()) : next();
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
    // An interceptor may put a pipe's refusal in its own words. After any other failure it may be serving old data.
    if (failure && isBadInput(failure.error)) return value;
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

function isBadInput(error: unknown): boolean {
  return (
    error instanceof HttpException && !(error instanceof ShiroError) && [400, 404, 422].includes(error.getStatus())
  );
}
