import { isTextOrBytes, type TextOrBytes } from '../crypto/bytes';
import { CryptoError } from '../errors/system.errors';
import type { StoredCredentials } from './credentials.matcher';

/** `undefined` for an account with no password, which nothing matches. */
export function storedSecret({ credentials }: StoredCredentials): TextOrBytes | undefined {
  if (credentials == null) return undefined;
  if (!isTextOrBytes(credentials)) throw new CryptoError("An account's credentials must be a string or a Buffer.");
  // A CHAR column pads an empty value with spaces.
  const content = typeof credentials === 'string' ? credentials.trimEnd() : credentials;
  return content.length > 0 ? credentials : undefined;
}
