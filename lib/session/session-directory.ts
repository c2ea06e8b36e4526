import { ownerKey, revocationName } from '../authc/identity';
import { expiryOf } from '../store/security.store';
import type { AppPrincipal, Principal } from '../support/types';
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

/** Users' sessions, seen from outside. A principal's id stands for the whole principal. */
export class SessionDirectory {
  /** @internal */
  constructor(private readonly repository: () => SessionRepository) {}

  /** Earliest first. Pass `realm` where two realms may know different people by one id. */
  async list(principal: Principal, options: { realm?: string } = {}): Promise<SessionInfo[]> {
    const sessions = await this.recordsOf(principal, options.realm);
    return sessions.flatMap(({ record, data: { kind, identities, authenticated, address, userAgent } }) =>
      kind === 'session' && identities
        ? {
            handle: record.key,
            ...identities[0],
            remembered: !authenticated,
            address,
            userAgent,
            createdAt: new Date(record.createdAt),
            lastAccessAt: new Date(record.lastAccessAt),
            expiresAt: new Date(expiryOf(record)),
          }
        : [],
    );
  }

  /** Ends a session and its remember-me token. Gives `false` if there is no such session. */
  async revoke(handle: string): Promise<boolean> {
    const repository = this.repository();
    const session = isWellFormed(handle) ? await repository.find(handle) : undefined;
    if (!session) return false;
    await repository.forgetBrowser(session.record, 'revoked');
    return repository.end(handle, 'revoked');
  }

  /** Ends all of a user's sessions and remember-me tokens, but the session `except`. Gives the number of sessions. */
  async revokeAll(principal: Principal, { realm, except }: { realm?: string; except?: string } = {}): Promise<number> {
    this.repository().changes.note(revocationName(principal, realm));
    const endAll = async (kind: 'session' | 'remember'): Promise<number> => {
      const records = await this.recordsOf(principal, realm);
      const spared = [except, records.find(({ record }) => record.key === except)?.record.remember];
      const doomed = records.filter(({ record, data }) => data.kind === kind && !spared.includes(record.key));
      const ended = await Promise.all(doomed.map(({ record }) => this.repository().end(record.key, 'revoked')));
      return ended.filter(Boolean).length;
    };
    // Tokens first, so that none opens a session after the sessions were listed.
    await endAll('remember');
    return endAll('session');
  }

  private async recordsOf(principal: Principal, realm: string | undefined): Promise<StoredSession[]> {
    const records = await this.repository().ownedBy(ownerKey(principal));
    return records.filter(({ data }) => realm === undefined || data.identities?.[0].realm === realm);
  }
}
