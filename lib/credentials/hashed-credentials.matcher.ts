import { decodeBase64, decodeHex, isTextOrBytes, type TextOrBytes, toText } from '../crypto/bytes';
import { DIGEST_BYTES, DIGEST_CHECKS, type DigestOptions, type DigestRecipe, toRecipe } from '../crypto/digest';
import { isUsablePassword, PasswordService } from '../crypto/password.service';
import { type DigestHash, looksLikeHash, parseStoredHash, type StoredHash } from '../crypto/stored-hash';
import { matchIsExact, verifyHash } from '../crypto/verify-hash';
import { aCount, aFunction, isRecord, oneOf } from '../errors/option-checks';
import { ConfigurationError, CryptoError } from '../errors/system.errors';
import type { CredentialsMatcher, StoredCredentials } from './credentials.matcher';
import { DecoyHashes } from './decoy-hashes';
import { storedSecret } from './stored-secret';
import type { AuthenticationToken } from './tokens';

export interface HashedCredentialsOptions extends DigestOptions {
  /** How a salt that is given as text was encoded. Default `'utf8'`: the text itself is the salt. */
  saltEncoding?: 'utf8' | 'hex' | 'base64';
  /** The stored value starts with this many characters of salt, and the digest follows. */
  saltPrefixLength?: number;
  /**
   * What the first round digests: the `salt` that it gives, if any, and then the `password`. It gets the account's name
   * as stored and the salt's bytes, which read as UTF-8 in a string. It applies to bare digests and to `$shiro1$`.
   */
  input?: (given: { username: string; password: string; salt: Buffer }) => {
    salt?: string | Uint8Array;
    password: string | Uint8Array;
  };
}

const CHECKS = {
  ...DIGEST_CHECKS,
  saltEncoding: oneOf('utf8', 'hex', 'base64'),
  saltPrefixLength: aCount,
  input: aFunction,
};

/**
 * Checks a password against a bare digest, as older Shiro applications store them. The `salt` option serves accounts
 * with no salt of their own. It also takes whatever `PasswordService` verifies, so upgraded accounts keep working.
 */
export class HashedCredentialsMatcher implements CredentialsMatcher {
  private readonly recipe: DigestRecipe;
  private readonly options: HashedCredentialsOptions;
  private readonly service = new PasswordService();
  private readonly decoys = new DecoyHashes();

  constructor(options: HashedCredentialsOptions) {
    const recipe = toRecipe(options, 'HashedCredentialsMatcher', CHECKS);
    this.options = { ...options };
    const salt = this.decodeSalt(recipe.salt);
    if (salt === undefined) {
      throw new ConfigurationError(
        `The option HashedCredentialsMatcher.salt must be ${options.saltEncoding}, as saltEncoding says.`,
      );
    }
    this.recipe = { ...recipe, salt };
  }

  async matches(token: AuthenticationToken, stored: StoredCredentials): Promise<boolean> {
    const secret = storedSecret(stored);
    if (secret === undefined) {
      await this.simulateMatch(token);
      return false;
    }
    const hash = this.read(secret, stored.salt);
    this.decoys.observe(hash);
    const { credentials: password } = token;
    if (!isUsablePassword(password)) return false;
    const username = stored.username ?? token.username ?? '';
    return verifyHash(password, hash.scheme === 'digest' ? this.withInput(hash, username, password) : hash);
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
    const { encoding = 'hex', saltPrefixLength = 0 } = this.options;
    const length = DIGEST_BYTES[this.recipe.algorithm];
    const isRaw = typeof secret !== 'string' && secret.length === saltPrefixLength + length;
    const text = toText(secret);
    if (!isRaw && looksLikeHash(text)) return parseStoredHash(text);

    // Java's MIME encoder breaks a long base64 digest into lines.
    const decode = encoding === 'hex' ? decodeHex : decodeBase64;
    const expected = isRaw
      ? secret.subarray(saltPrefixLength)
      : decode(text.slice(saltPrefixLength).replace(/\s/g, ''));
    if (expected?.length !== length) {
      throw new CryptoError(
        `The stored credentials are not a ${encoding} ${this.recipe.algorithm} digest. ` +
          "Check the matcher's algorithm and encoding, and the width of the column.",
      );
    }
    const salt = saltPrefixLength > 0 ? (isRaw ? secret : text).slice(0, saltPrefixLength) : ownSalt;
    return { scheme: 'digest', ...this.recipe, salt: this.saltFrom(salt), expected };
  }

  private saltFrom(stored: StoredCredentials['salt']): TextOrBytes {
    if (stored != null && !isTextOrBytes(stored))
      throw new CryptoError("An account's salt must be a string or a Buffer.");
    const salt = stored?.length ? this.decodeSalt(stored) : this.recipe.salt;
    if (salt !== undefined) return salt;
    throw new CryptoError(`An account's salt is not ${this.options.saltEncoding}. Check the matcher's saltEncoding.`);
  }

  private decodeSalt(salt: TextOrBytes): TextOrBytes | undefined {
    const { saltEncoding = 'utf8' } = this.options;
    if (saltEncoding === 'utf8' || typeof salt !== 'string') return salt;
    return (saltEncoding === 'hex' ? decodeHex : decodeBase64)(salt.replace(/\s/g, ''));
  }

  private withInput(hash: DigestHash, username: string, password: string): DigestHash {
    if (!this.options.input) return hash;
    const mixed: unknown = this.options.input({ username, password, salt: Buffer.from(hash.salt) });
    const { salt = '', password: input } = isRecord(mixed) ? mixed : {};
    if (isTextOrBytes(salt) && isTextOrBytes(input)) return { ...hash, salt, input };
    throw new ConfigurationError(
      'The option HashedCredentialsMatcher.input must return { salt, password }, as strings or Buffers, and not a promise.',
    );
  }
}
