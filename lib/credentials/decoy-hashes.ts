import { createHmac, randomBytes } from 'node:crypto';
import type { StoredHash } from '../crypto/stored-hash';
import { foldName } from '../support/fold-name';

const MAX_KINDS = 8;

/**
 * Stand-ins for the kinds of hash that a matcher has met, to check an unknown user's password against. Where accounts
 * differ in cost, each unknown name keeps to one kind, as a real account does, and nobody outside can tell which.
 */
export class DecoyHashes {
  private readonly byKind = new Map<string, StoredHash>();
  private readonly key = randomBytes(16);

  observe(hash: StoredHash): void {
    const decoy = withoutSecrets(hash);
    const kind = JSON.stringify({ ...decoy, salt: undefined, expected: undefined });
    this.byKind.delete(kind);
    this.byKind.set(kind, decoy);
    const [oldest = kind] = this.byKind.keys();
    if (this.byKind.size > MAX_KINDS) this.byKind.delete(oldest);
  }

  /** The highest score wins, so that a new kind takes its share of the names and the others stay where they were. */
  pick(username: unknown): StoredHash | undefined {
    const name = typeof username === 'string' ? foldName(username) : '';
    let best: { score: string; decoy: StoredHash } | undefined;
    for (const [kind, decoy] of this.byKind) {
      const score = createHmac('sha256', this.key).update(kind).update(name).digest('hex');
      if (!best || score > best.score) best = { score, decoy };
    }
    return best?.decoy;
  }
}

function withoutSecrets(hash: StoredHash): StoredHash {
  if (hash.scheme === 'bcrypt') return { ...hash, text: `$2b$${String(hash.cost).padStart(2, '0')}$${'.'.repeat(53)}` };
  return { ...hash, salt: new Uint8Array(16), expected: new Uint8Array(hash.expected.length) };
}
