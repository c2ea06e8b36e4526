import { decodeBase64, decodeHex, isTextOrBytes, type TextOrBytes, toText } from '../crypto/bytes';
import { DIGEST_BYTES, type DigestOptions, type DigestRecipe, toRecipe } from '../crypto/digest';
import { isUsablePassword, PasswordService } from '../crypto/password.service';
import { looksLikeHash, parseStoredHash, type StoredHash } from '../crypto/stored-hash';
import { matchIsExact, verifyHash } from '../crypto/verify-hash';
import { CryptoError } from '../errors/system.errors';
import type { CredentialsMatcher, StoredCredentials } from './credentials.matcher';
import { DecoyHashes } from './decoy-hashes';
import { storedSecret } from './stored-secret';
import type { AuthenticationToken } from './tokens';

/**
 * Checks a password against a bare digest, as older Shiro applications store them. The `salt` option serves accounts
 * with no salt of their own. It also takes whatever `PasswordService` verifies, so upgraded accounts keep working.
 */
export class HashedCredentialsMatcher implements CredentialsMatcher {
  private readonly recipe: DigestRecipe;
  private readonly encoding: 'hex' | 'base64';
  private readonly service = new PasswordService();
  private readonly decoys = new DecoyHashes();

  constructor(options: DigestOptions) {
    this.recipe = toRecipe(options, 'HashedCredentialsMatcher');
    this.encoding = options.encoding ?? 'hex';
  }

  async matches(token: AuthenticationToken, stored: StoredCredentials): Promise<boolean> {
    const secret = storedSecret(stored);
    if (secret === undefined) {
      await this.simulateMatch(token);
      return false;
    }
    const hash = this.read(secret, stored.salt);
    this.decoys.observe(hash);
    return isUsablePassword(token.credentials) && verifyHash(token.credentials, hash);
  }

  async simulateMatch({ username, credentials: password }: AuthenticationToken): Promise<void> {
    if (!isUsablePassword(password)) return;
    const decoy = this.decoys.pick(username) ?? { scheme: 'digest', ...this.recipe, expected: new Uint8Array() };
    await verifyHash(password, decoy);
  }

  async rehash({ credentials: password }: AuthenticationToken, stored: StoredCredentials): Promise<string | undefined> {
    const secret = storedSecret(stored);
    if (secret === undefined || !isUsablePassword(password)) return undefined;
    const due = this.service.needsRehash(toText(secret)) && matchIsExact(password, this.read(secret, stored.salt));
    return due ? this.service.hash(password) : undefined;
  }

  private read(secret: TextOrBytes, ownSalt: StoredCredentials['salt']): StoredHash {
    const length = DIGEST_BYTES[this.recipe.algorithm];
    const isRaw = typeof secret !== 'string' && secret.length === length;
    const text = toText(secret);
    if (!isRaw && looksLikeHash(text)) return parseStoredHash(text);

    // Java's MIME encoder breaks a long base64 digest into lines.
    const decode = this.encoding === 'hex' ? decodeHex : decodeBase64;
    const expected = isRaw ? secret : decode(text.replace(/\s/g, ''));
    if (expected?.length !== length) {
      throw new CryptoError(
        `The stored credentials are not a ${this.encoding} ${this.recipe.algorithm} digest. ` +
          "Check the matcher's algorithm and encoding, and the width of the column.",
      );
    }
    if (ownSalt != null && !isTextOrBytes(ownSalt))
      throw new CryptoError("An account's salt must be a string or a Buffer.");
    return { scheme: 'digest', ...this.recipe, salt: ownSalt?.length ? ownSalt : this.recipe.salt, expected };
  }
}
