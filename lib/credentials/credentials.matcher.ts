import type { Awaitable } from '../support/types';
import type { AuthenticationToken } from './tokens';

/** What a realm has on file to check a token against. */
export interface StoredCredentials {
  credentials?: string | Uint8Array | null;
  /** A string counts as its UTF-8 bytes. */
  salt?: string | Uint8Array | null;
  /** The account's name as stored, for a hash that was made with it. A caller may have typed it another way. */
  username?: string | null;
}

export interface CredentialsMatcher {
  /** Only `true` lets the caller in. */
  matches(token: AuthenticationToken, stored: StoredCredentials): Awaitable<boolean>;
  /** Spends the time of a real match, for an account that does not exist. Without it, one argon2id hash is spent. */
  simulateMatch?(token: AuthenticationToken): Awaitable<void>;
  /** After a match: a fresh argon2id hash of the token's password if `stored` is weaker than that, else `undefined`. */
  rehash?(token: AuthenticationToken, stored: StoredCredentials): Awaitable<string | undefined>;
}
