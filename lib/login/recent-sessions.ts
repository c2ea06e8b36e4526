import { LRUCache } from 'lru-cache';
import type { Identities } from '../authc/identity';
import type { RealmRegistry } from '../authc/realm-registry';
import type { Place } from '../authc/tenancy';
import type { Authorizer, GrantPlan } from '../authz/authorizer';
import type { SessionData } from '../session/session-data';
import type { SessionRepository } from '../session/session-repository';
import { runAsIn } from '../session/tenant-run-as';
import { sweepExpired } from '../store/in-slices';
import type { SessionRecord } from '../store/security.store';

/** What follows from a session's stored text. Whether the session is alive is always the store's to say. */
export interface RecentSession {
  readonly text: string;
  /** Shared by all its requests, so each takes a copy. */
  readonly data: SessionData;
  /** `undefined` for an anonymous session. */
  readonly plan: GrantPlan | undefined;
  /** The one that `plan` is for. */
  readonly tenant: string | undefined;
  until: number;
}

const MAX_BYTES = 64 * 2 ** 20;

/** The text, its parsed form and the plan's keys, on the high side. */
function bytesOf({ text }: RecentSession): number {
  return 600 + 4 * text.length;
}

/** Spares a returning session the parsing and hashing, and lets one read fetch both it and its stamps. */
export class RecentSessions {
  private readonly entries: LRUCache<string, RecentSession>;

  constructor(
    capacity: number,
    private readonly sessions: SessionRepository,
    private readonly realms: RealmRegistry,
    private readonly authorizer: Authorizer,
  ) {
    this.entries = new LRUCache({ max: capacity, maxSize: MAX_BYTES, sizeCalculation: bytesOf });
  }

  get(key: string, place: Place): RecentSession | undefined {
    const recent = this.entries.get(key);
    if (!recent || recent.tenant === place.tenant) return recent;
    return this.keep(key, recent.text, recent.data, place, recent.until);
  }

  /** `undefined` for a record that is corrupt, is no session, or names a realm that is gone. */
  note(record: SessionRecord, place: Place, known?: RecentSession): RecentSession | undefined {
    const until = Math.min(Date.now() + record.timeout, record.deadline);
    if (known?.text === record.data) {
      known.until = until;
      return known;
    }
    const data = this.sessions.open(record)?.data;
    return data?.kind === 'session' ? this.keep(record.key, record.data, data, place, until) : undefined;
  }

  private keep(key: string, text: string, data: SessionData, place: Place, until: number): RecentSession | undefined {
    const stack: readonly Identities[] = data.identities ? [data.identities, ...runAsIn(data, place)] : [];
    if (!stack.every((identities) => this.realms.knowAll(identities))) return undefined;

    const acting = stack.at(-1);
    const recent = { text, data, plan: acting && this.authorizer.planFor(acting, place), tenant: place.tenant, until };
    this.entries.set(key, recent);
    return recent;
  }

  sweep(): void {
    sweepExpired(this.entries, ({ until }) => until);
  }
}
