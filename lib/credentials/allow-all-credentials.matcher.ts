import type { CredentialsMatcher } from './credentials.matcher';

/** Checks nothing. Only for a realm that verifies the token itself, and returns an account only if it is valid. */
export class AllowAllCredentialsMatcher implements CredentialsMatcher {
  async matches(): Promise<boolean> {
    return true;
  }

  async simulateMatch(): Promise<void> {}
}
