import { Observable, Subscriber } from 'rxjs';
import { type CallerContext, contexts, runAsNobody } from './current-caller';

const CONTEXT = Symbol('context');
const SOURCES = Symbol('sources');

/** A subscriber. Each operator has one, whose destination is the next one on the way to the final observer. */
interface Link {
  destination?: Link | null;
  /** Whose it is. `null`: it was made with no caller, and runs as whoever emits. */
  [CONTEXT]?: CallerContext | null;
  /** Shared by all links of a subscription that was made with no caller: what it has subscribed to as such. */
  [SOURCES]?: WeakSet<object>;
}

type Method = (this: Link, ...args: unknown[]) => unknown;

let isInstalled = false;

/**
 * RxJS runs operators as whoever emits, so on a shared Observable, or a ClientProxy's reply, they would run as another
 * caller. This makes a subscriber run as the caller who subscribed.
 */
export function bindSubscribers(): void {
  if (isInstalled) return;
  isInstalled = true;

  const link = Subscriber.prototype as unknown as Record<string, Method>;
  for (const name of ['next', 'error', 'complete', 'unsubscribe']) {
    const notify = link[name]!;
    link[name] = function (value) {
      const context = this[CONTEXT];
      if (!context || context === contexts.getStore()) return notify.call(this, value);
      return contexts.run(context, () => notify.call(this, value));
    };
  }

  const observable = Observable.prototype as unknown as { subscribe: Method };
  const { subscribe } = observable;
  observable.subscribe = function (...args) {
    const subscriber = toSubscriber(args);
    if (!subscriber) return subscribe.apply(this, args);
    const context = contexts.getStore();
    if (subscriber[CONTEXT] === undefined) {
      subscriber[CONTEXT] = context ?? null;
      subscriber[SOURCES] = subscriber.destination?.[SOURCES] ?? (context ? undefined : new WeakSet());
    }
    const sources = subscriber[SOURCES];
    if (!context) sources?.add(this);
    else if (sources?.has(this)) {
      // A retry after one caller's event failed. The stream is everybody's still, and must not become that caller's.
      for (let each: Link | null | undefined = subscriber; each?.[CONTEXT] !== undefined; each = each.destination) {
        each[CONTEXT] = null;
      }
      return runAsNobody(() => subscribe.call(this, subscriber));
    }
    return subscribe.call(this, subscriber);
  };
}

function toSubscriber(args: unknown[]): Link | undefined {
  const [observer] = args;
  if (observer instanceof Subscriber) return observer as unknown as Link;
  // A subscriber of another copy of RxJS has to stay in charge of its subscription.
  if (typeof (observer as Partial<Subscriber<unknown>> | null | undefined)?.add === 'function') return undefined;
  return Subscriber.create(...(args as [])) as unknown as Link;
}
