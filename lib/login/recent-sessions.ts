import type { Identities } from '../authc/identity';
import type { RealmRegistry } from '../authc/realm-registry';
import type { Authorizer, GrantPlan } from '../authz/authorizer';
import type { SessionData } from '../session/session-data';
import type { SessionRepository } from '../session/session-repository';
import { ExpiringMap } from '../store/expiring-map';
import type { SessionRecord } from '../store/security.store';

/** What follows from a session's stored text. Whether the session is alive is always the store's to say. */
export interface RecentSession {
  readonly text: string;
  /** `undefined` when a principal is an object, which a request could change and so must have for itself. */
  readonly data: SessionData | undefined;
  /** `undefined` for an anonymous session. */
  readonly plan: GrantPlan | undefined;
  until: number;
}

/** Spares a returning session the parsing and hashing, and lets one read fetch both it and its stamps. */
export class RecentSessions {
  private readonly entries: ExpiringMap<RecentSession>;

  constructor(
    capacity: number,
    private readonly sessions: SessionRepository,
    private readonly realms: RealmRegistry,
    private readonly authorizer: Authorizer,
  ) {
    this.entries = new ExpiringMap(capacity, ({ until }) => until);
  }

  get(key: string): RecentSession | undefined {
    return this.entries.get(key);
  }

  /** `undefined` for a record that is corrupt, is no session, or names a realm that is gone. */
  note(record: SessionRecord, known?: RecentSession): RecentSession | undefined {
    const until = Math.min(Date.now() + record.timeout, record.deadline);
    if (known?.text === record.data) {
      known.until = until;
      return known;
    }
    const data = this.sessions.open(record)?.data;
    if (data?.kind !== 'session') return undefined;
    const stack: readonly Identities[] = data.identities ? [data.identities, ...(data.runAs ?? [])] : [];
    if (!stack.every((identities) => this.realms.knowAll(identities))) return undefined;

    const acting = stack.at(-1);
    const isShareable = stack.flat().every(({ principal }) => typeof principal !== 'object');
    const recent = {
      text: record.data,
      data: isShareable ? data : undefined,
      plan: acting && this.authorizer.planFor(acting),
      until,
    };
    this.entries.set(record.key, recent);
    return recent;
  }

  sweep(): void {
    this.entries.sweep();
  }
}
