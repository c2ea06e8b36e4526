import { constantTimeEqual, isTextOrBytes } from '../crypto/bytes';
import type { CredentialsMatcher, StoredCredentials } from './credentials.matcher';
import { storedSecret } from './stored-secret';
import type { AuthenticationToken } from './tokens';

/** Compares with a secret that is stored as it is. It offers no `rehash`, since it could not verify the result. */
export class SimpleCredentialsMatcher implements CredentialsMatcher {
  async matches({ credentials }: AuthenticationToken, stored: StoredCredentials): Promise<boolean> {
    const secret = storedSecret(stored);
    return isTextOrBytes(credentials) && constantTimeEqual(credentials, secret ?? '') && secret !== undefined;
  }

  async simulateMatch(token: AuthenticationToken): Promise<void> {
    await this.matches(token, {});
  }
}
