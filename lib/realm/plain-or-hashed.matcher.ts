import type { CredentialsMatcher, StoredCredentials } from '../credentials/credentials.matcher';
import { DecoyHashes } from '../credentials/decoy-hashes';
import { SimpleCredentialsMatcher } from '../credentials/simple-credentials.matcher';
import type { AuthenticationToken } from '../credentials/tokens';
import { toText } from '../crypto/bytes';
import { isUsablePassword } from '../crypto/password.service';
import { looksLikeHash, parseStoredHash } from '../crypto/stored-hash';
import { verifyHash } from '../crypto/verify-hash';

/** For a fixed list of accounts. Once one of them has a hash, every attempt costs a hash, so time shows no names. */
export class PlainOrHashedMatcher implements CredentialsMatcher {
  private readonly plain = new SimpleCredentialsMatcher();
  private readonly decoys = new DecoyHashes();

  constructor(passwords: readonly string[]) {
    for (const password of passwords) if (looksLikeHash(password)) this.decoys.observe(parseStoredHash(password));
  }

  async matches(token: AuthenticationToken, stored: StoredCredentials): Promise<boolean> {
    const secret = toText(stored.credentials ?? '');
    if (looksLikeHash(secret)) {
      return isUsablePassword(token.credentials) && verifyHash(token.credentials, parseStoredHash(secret));
    }
    const decoy = this.decoys.pick(token.username);
    if (decoy && isUsablePassword(token.credentials)) await verifyHash(token.credentials, decoy);
    return this.plain.matches(token, stored);
  }

  async simulateMatch(token: AuthenticationToken): Promise<void> {
    await this.matches(token, {});
  }
}
