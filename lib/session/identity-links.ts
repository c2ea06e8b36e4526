import type { Identities } from '../authc/identity';
import { linkNotesKey, ownerKey } from '../authc/keys';
import type { GuardedStore } from '../store/guarded.store';
import { contentOf, noteRecord } from '../store/note-record';
import type { SessionRecord } from '../store/security.store';
import type { Principal } from '../support/types';

/** A link ends at a multiple of this, so that all the logins of one such span share it. */
const SPAN = 7 * 24 * 60 * 60_000;

/** Records are stored under their primary identity. A link leads there from each of the others. */
export class IdentityLinks {
  constructor(private readonly store: GuardedStore) {}

  /** Call it before the record is stored, so that there is never one that a revocation cannot find. */
  async add([primary, ...others]: Identities, home: string | undefined, until: number): Promise<void> {
    if (others.length === 0) return;
    const owner = ownerKey(primary.principal, home);
    const deadline = Math.ceil(until / SPAN) * SPAN;
    for (const { principal } of others) {
      if (ownerKey(principal, home) === owner) continue;
      await this.ensure(noteRecord(linkNotesKey(principal, home), `${owner}:${deadline}`, { owner }, deadline));
    }
  }

  /** Every owner whose records may name `principal`. */
  async ownersOf(principal: Principal, home: string | undefined): Promise<string[]> {
    const links = await this.store.listSessions(linkNotesKey(principal, home));
    const linked = links.map((link) => contentOf(link).owner).filter((owner) => typeof owner === 'string');
    return [...new Set([ownerKey(principal, home), ...linked])];
  }

  private async ensure(link: SessionRecord): Promise<void> {
    const exists = async (): Promise<boolean> => (await this.store.read(link.key, [])).session !== null;
    if (await exists()) return;
    try {
      await this.store.createSession(link);
    } catch (error) {
      // A store may refuse a key that a parallel login has just written.
      if (!(await exists())) throw error;
    }
  }
}
