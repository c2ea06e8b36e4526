import type { Caller } from '../../login/caller';
import { type Route, routeOf } from '../../web/http-client';
import type { AccessPolicy } from './access-policy';
import type { Params } from './permission-check';

/** One of our wrappers, as it is called. */
type Call = NonNullable<Route['calls']>[number];

/**
 * The values for `{name}` in a call of the request's own handler. The route's parameters speak only for Nest's call.
 * When the handler calls itself or its base with something else, that is what it works on, and what is checked.
 */
export function paramsOfCall(caller: Caller, policy: AccessPolicy, call: Call): Params | undefined {
  const route = routeOf(caller);
  if (!route?.calls || route.type !== policy.type || route.method !== policy.method) return undefined;
  const { calls, params } = route;
  const [first = call] = calls;
  // Another decorator's wrapper may stand between two of ours.
  if (call.holder === first.holder && !calls.some(({ wrapper }) => wrapper === call.wrapper)) {
    calls.push(call);
    return params;
  }

  const { args } = call;
  const isRepeat = args.length === first.args.length && args.every((arg, index) => Object.is(arg, first.args[index]));
  const { named, allParams } = policy.bindings;
  const valueOf = (name: string): unknown => {
    const [index] = named.get(name) ?? [];
    if (index !== undefined) return Object.is(args[index], first.args[index]) ? params[name] : args[index];
    if (allParams !== undefined) return (args[allParams] as Params | null | undefined)?.[name];
    return isRepeat ? params[name] : undefined;
  };
  return Object.fromEntries(Object.keys(params).map((name) => [name, valueOf(name)]));
}
