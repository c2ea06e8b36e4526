import { Observable, Subject, Subscriber, type Subscription } from 'rxjs';
import { contexts } from './current-caller';
import { type Owner, SharedFeed } from './shared-feed';

const OWNER = Symbol('owner');

/** A subscriber. Each operator has one, whose destination is the next one on the way to the final observer. */
interface Link {
  destination?: Link | null;
  [OWNER]?: Owner;
}

type Method = (this: Link, ...args: unknown[]) => unknown;

/** By the Subject that `share()` hands on through: the owner of the one subscription above it. */
const feeds = new WeakMap<object, SharedFeed>();
let isInstalled = false;

/**
 * RxJS runs operators as whoever emits, so on a shared Observable, or a ClientProxy's reply, they would run as another
 * caller. This makes a subscriber run as the caller who subscribed.
 */
export function bindSubscribers(): void {
  if (isInstalled) return;
  isInstalled = true;
  notifyAsOwner();
  noteOwners();
}

function notifyAsOwner(): void {
  const link = Subscriber.prototype as unknown as Record<string, Method>;
  for (const name of ['next', 'error', 'complete', 'unsubscribe']) {
    const notify = link[name]!;
    link[name] = function (value) {
      const context = this[OWNER]?.context;
      if (!context || context === contexts.getStore()) return notify.call(this, value);
      return contexts.run(context, () => notify.call(this, value));
    };
  }
}

function noteOwners(): void {
  const observable = Observable.prototype as unknown as { subscribe: Method };
  const { subscribe } = observable;
  let subscribing: Link | undefined;
  /** `share()` is known by its two moves: it joins its own subscriber to a Subject, and then subscribes one that it has made. */
  let justJoined: object | undefined;

  observable.subscribe = function (...args) {
    const subscriber = toSubscriber(args);
    if (!subscriber) return subscribe.apply(this, args);
    const outer = subscribing;
    if (justJoined && args[0] === subscriber && !subscriber[OWNER] && !subscriber.destination?.[OWNER]) {
      const feed = (subscriber[OWNER] = new SharedFeed(outer?.[OWNER]?.context && contexts.getStore()));
      feeds.set(justJoined, feed);
      if (feed.context) feed.join(outer as unknown as Subscription, feed.context);
    }
    const owner = (subscriber[OWNER] ??= ownerBelow(subscriber));
    feeds.get(this)?.join(subscriber as unknown as Subscription, owner.context);

    justJoined = undefined;
    subscribing = subscriber;
    try {
      return subscribe.call(this, subscriber);
    } finally {
      subscribing = outer;
      justJoined = outer === subscriber && this instanceof Subject ? this : undefined;
    }
  };
}

/** A stream that is everybody's stays so in what it opens for one caller's event: a group, a window, a retry. */
function ownerBelow({ destination }: Link): Owner {
  const context = contexts.getStore();
  const below = destination?.[OWNER];
  return below && (!below.context || below.context === context) ? below : { context };
}

function toSubscriber(args: unknown[]): Link | undefined {
  const [observer] = args;
  if (observer instanceof Subscriber) return observer as unknown as Link;
  // A subscriber of another copy of RxJS has to stay in charge of its subscription.
  if (typeof (observer as Partial<Subscriber<unknown>> | null | undefined)?.add === 'function') return undefined;
  return Subscriber.create(...(args as [])) as unknown as Link;
}
