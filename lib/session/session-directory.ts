import { type Identity, principalId } from '../authc/identity';
import { ownerKey } from '../authc/keys';
import type { RealmRegistry } from '../authc/realm-registry';
import { expiryOf } from '../store/security.store';
import type { AppPrincipal, ForeignPrincipal, Principal } from '../support/types';
import type { RevocationLog } from './revocation-log';
import { isWellFormed } from './secret';
import type { SessionRepository, StoredSession } from './session-repository';

export interface SessionInfo {
  /** Names the session to `revoke`. It is not the session's secret, and opens nothing. */
  handle: string;
  principal: AppPrincipal;
  realm: string;
  /** Opened by a remember-me token, not by a login. */
  remembered: boolean;
  address?: string;
  userAgent?: string;
  createdAt: Date;
  lastAccessAt: Date;
  expiresAt: Date;
}

/** After this many the store is down, and each further step would cost a timeout. */
const MAX_FAILURES = 4;

interface DirectoryParts {
  readonly sessions: SessionRepository;
  readonly revocations: RevocationLog;
  readonly realms: RealmRegistry;
}

/**
 * Users' sessions, seen from outside. A principal's id stands for the whole principal. A login that several realms
 * accepted is found by each of its principals.
 */
export class SessionDirectory {
  /** @internal */
  constructor(
    private readonly parts: () => DirectoryParts,
    private readonly onNoted: (note: string) => void,
  ) {}

  /** Earliest first. Pass `realm` where two realms may know different people by one id. */
  async list(principal: Principal | ForeignPrincipal, options: { realm?: string } = {}): Promise<SessionInfo[]> {
    const id = principalId(principal);
    const { realm } = options;
    this.checkRealm(realm);
    const found: SessionInfo[] = [];
    for (const owner of await this.parts().sessions.links.ownersOf(id)) {
      for (const { record, data, identity } of await this.recordsOf(owner, id, realm)) {
        if (data.kind !== 'session') continue;
        found.push({
          handle: record.key,
          ...identity,
          remembered: !data.authenticated,
          address: data.address,
          userAgent: data.userAgent,
          createdAt: new Date(record.createdAt),
          lastAccessAt: new Date(record.lastAccessAt),
          expiresAt: new Date(expiryOf(record)),
        });
      }
    }
    return found.sort((a, b) => a.createdAt.getTime() - b.createdAt.getTime());
  }

  /** Ends a session and its remember-me token. Gives `false` if there is no such session. */
  async revoke(handle: string): Promise<boolean> {
    const { sessions } = this.parts();
    const session = isWellFormed(handle) ? await sessions.find(handle) : undefined;
    if (!session) return false;
    await sessions.forgetBrowser(session.record, 'revoked');
    return sessions.end(handle, 'revoked');
  }

  /**
   * Ends a user's logins in flight, all their remember-me tokens, and all their sessions but `except`. Gives the
   * number of sessions. After a failure it ends what it still can, and then rejects.
   */
  async revokeAll(
    principal: Principal | ForeignPrincipal,
    { realm, except }: { realm?: string; except?: string } = {},
  ): Promise<number> {
    const { sessions, revocations } = this.parts();
    this.checkRealm(realm);
    const id = principalId(principal);
    const failures: unknown[] = [];
    const keepFailure = (error: unknown): undefined => void failures.push(error);
    const endAll = async (owner: string, kind: 'session' | 'remember'): Promise<number> => {
      const records = await this.recordsOf(owner, id, realm);
      const doomed = records.flatMap(({ record, data }) => (data.kind === kind && record.key !== except ? record : []));
      return sessions.endAll(doomed, 'revoked');
    };

    const note = await revocations.record(id, realm).catch(keepFailure);
    if (note !== undefined) this.onNoted(note);
    let ended = 0;
    for (const owner of (await sessions.links.ownersOf(id).catch(keepFailure)) ?? [ownerKey(id)]) {
      // Tokens first, so that none opens a session after the sessions were listed.
      await endAll(owner, 'remember').catch(keepFailure);
      ended += (await endAll(owner, 'session').catch(keepFailure)) ?? 0;
      if (failures.length >= MAX_FAILURES) break;
    }
    if (failures.length > 0) throw failures[0];
    return ended;
  }

  /** A misspelt name would find nothing, and pass for a user without sessions. */
  private checkRealm(realm: string | undefined): void {
    if (realm !== undefined) this.parts().realms.choose(realm);
  }

  private async recordsOf(
    owner: string,
    id: string,
    realm: string | undefined,
  ): Promise<(StoredSession & { identity: Identity })[]> {
    return (await this.parts().sessions.ownedBy(owner)).flatMap((stored) => {
      const identity = stored.data.identities?.find(
        (each) => principalId(each.principal) === id && (realm === undefined || each.realm === realm),
      );
      return identity ? { ...stored, identity } : [];
    });
  }
}
