import { toText } from '../crypto/bytes';
import { isUsablePassword, PasswordService } from '../crypto/password.service';
import { parseStoredHash } from '../crypto/stored-hash';
import { matchIsExact, verifyHash } from '../crypto/verify-hash';
import { withMethods } from '../errors/option-checks';
import type { CredentialsMatcher, StoredCredentials } from './credentials.matcher';
import { DecoyHashes } from './decoy-hashes';
import { storedSecret } from './stored-secret';
import type { AuthenticationToken } from './tokens';

/** Checks a password against a hash that `PasswordService` can verify. A realm's default. */
export class PasswordMatcher implements CredentialsMatcher {
  private readonly decoys = new DecoyHashes();

  constructor(private readonly service: PasswordService = new PasswordService()) {
    withMethods('hash', 'verify', 'needsRehash')(service, 'PasswordMatcher.service');
  }

  async matches(token: AuthenticationToken, stored: StoredCredentials): Promise<boolean> {
    const secret = storedSecret(stored);
    if (secret === undefined) {
      await this.simulateMatch(token);
      return false;
    }
    const text = toText(secret);
    this.decoys.observe(parseStoredHash(text));
    return isUsablePassword(token.credentials) && this.service.verify(token.credentials, text);
  }

  async simulateMatch({ username, credentials: password }: AuthenticationToken): Promise<void> {
    if (!isUsablePassword(password)) return;
    const decoy = this.decoys.pick(username);
    await (decoy ? verifyHash(password, decoy) : this.service.hash(password));
  }

  async rehash({ credentials: password }: AuthenticationToken, stored: StoredCredentials): Promise<string | undefined> {
    const secret = storedSecret(stored);
    if (secret === undefined || !isUsablePassword(password)) return undefined;
    const text = toText(secret);
    const due = this.service.needsRehash(text) && matchIsExact(password, parseStoredHash(text));
    return due ? this.service.hash(password) : undefined;
  }
}
