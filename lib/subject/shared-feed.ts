import type { Subscription } from 'rxjs';
import { type Identity, isSameUser } from '../authc/identity';
import type { CallerContext } from './current-caller';

/** Whose a subscription is. With no context it is everybody's, and runs as whoever emits. */
export interface Owner {
  context: CallerContext | undefined;
}

/** A user, or a guest by the key of their session, in one tenant. */
interface Party {
  who: Identity | string;
  tenant: string | undefined;
}

/** The one subscription above a `share()`. It is a subscriber's while all are one party, and after that nobody's. */
export class SharedFeed implements Owner {
  /** Noted at once, since a context can lose its caller. */
  private party: Party | undefined;
  private readonly members = new Map<Subscription, CallerContext>();

  constructor(public context: CallerContext | undefined) {}

  join(subscriber: Subscription, context: CallerContext | undefined): void {
    if (!this.context) return;
    if (!context) return this.disown();
    const party = partyOf(context);
    // Where nobody can tell, it stays where it is, and is not left to an emitter who may hold more.
    if (party === undefined) return;
    if (!isSameParty((this.party ??= party), party)) return this.disown();
    this.context = context;
    this.members.set(subscriber, context);
    subscriber.add(() => this.leave(subscriber));
  }

  private leave(subscriber: Subscription): void {
    const context = this.members.get(subscriber);
    this.members.delete(subscriber);
    if (context === this.context) this.context = this.members.values().next().value ?? context;
  }

  private disown(): void {
    this.context = undefined;
    this.members.clear();
  }
}

function partyOf({ caller }: CallerContext): Party | undefined {
  if (!caller?.isKnown) return undefined;
  return { who: caller.identities?.[0] ?? caller.session?.record.key ?? '', tenant: caller.place.tenant };
}

function isSameParty({ who: one, tenant }: Party, { who: other, tenant: otherTenant }: Party): boolean {
  if (tenant !== otherTenant) return false;
  return typeof one === 'string' || typeof other === 'string' ? one === other : isSameUser(one, other);
}
