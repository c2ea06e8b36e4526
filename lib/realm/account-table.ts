import type { CredentialsMatcher } from '../credentials/credentials.matcher';
import { HashedCredentialsMatcher } from '../credentials/hashed-credentials.matcher';
import { PasswordMatcher } from '../credentials/password.matcher';
import { SimpleCredentialsMatcher } from '../credentials/simple-credentials.matcher';
import { MAX_PASSWORD_LENGTH } from '../crypto/password.service';
import { looksLikeHash, parseStoredHash } from '../crypto/stored-hash';
import { aText, withMethods } from '../errors/option-checks';
import { ConfigurationError } from '../errors/system.errors';
import { type Permission, PermissionSet, type Rule } from '../permission';
import { toPermission } from '../permission/wildcard-permission';
import { quote } from '../support/logger';
import { PlainOrHashedMatcher } from './plain-or-hashed.matcher';
import type { AuthenticationInfo, AuthorizationInfo } from './realm';

export interface SimpleAccount {
  username: string;
  /** Plain, or a hash that `PasswordService` verifies. What looks like a hash never passes as a plain password. */
  password: string;
  roles?: readonly string[];
  permissions?: readonly (string | Permission)[];
  rules?: readonly Rule[];
  locked?: boolean;
  disabled?: boolean;
  credentialsExpired?: boolean;
}

export interface AccountRealmOptions {
  /** Default: the name of the class. */
  name?: string;
  /** Default: one that takes plain passwords and hashes. */
  credentialsMatcher?: CredentialsMatcher;
}

export const ACCOUNT_REALM_CHECKS = { name: aText, credentialsMatcher: withMethods('matches') };

/** An account, and where it was written, for messages. */
export interface PlacedAccount {
  account: SimpleAccount;
  place: string;
}

/** A fixed list of accounts, checked once. */
export class AccountTable {
  readonly matcher: CredentialsMatcher;
  // A private field, which neither JSON.stringify nor console.log shows.
  readonly #accounts = new Map<string, SimpleAccount>();

  constructor(accounts: readonly PlacedAccount[], matcher: CredentialsMatcher | undefined) {
    for (const { account, place } of accounts) {
      const { username, password, roles = [], permissions = [], rules, locked, disabled, credentialsExpired } = account;
      let readRules: Rule[] | undefined;
      checkAt(place, () => {
        if (this.#accounts.has(username)) throw new Error(`The user ${quote(username)} is listed twice.`);
        checkPassword(password, matcher);
        for (const permission of permissions) toPermission(permission);
        readRules = rules && copyOf(rules);
      });
      const grants = {
        roles: Object.freeze([...roles]),
        permissions: Object.freeze([...permissions]),
        rules: readRules,
      };
      this.#accounts.set(username, { username, password, ...grants, locked, disabled, credentialsExpired });
    }
    this.matcher = matcher ?? new PlainOrHashedMatcher(accounts.map(({ account }) => account.password));
  }

  get isEmpty(): boolean {
    return this.#accounts.size === 0;
  }

  authenticationInfo(username: string | undefined): AuthenticationInfo<string> | null {
    const account = username === undefined ? undefined : this.#accounts.get(username);
    if (!account) return null;
    const { locked, disabled, credentialsExpired } = account;
    return { principal: account.username, credentials: account.password, locked, disabled, credentialsExpired };
  }

  authorizationInfo(username: string): AuthorizationInfo | null {
    const account = this.#accounts.get(username);
    if (!account) return null;
    const { roles, permissions, rules } = account;
    return { roles, permissions, ...(rules && { rules }) };
  }

  isActive(username: string): boolean {
    const account = this.#accounts.get(username);
    return account !== undefined && !account.locked && !account.disabled;
  }
}

/** Throws for a malformed one. */
function copyOf(rules: readonly Rule[]): Rule[] {
  const set = new PermissionSet([], { rules });
  return [...set.toStrings().map((allow) => ({ allow })), ...set.toRules()];
}

/** Turns what `check` throws into a `ConfigurationError` that starts with the place. */
function checkAt(place: string, check: () => void): void {
  try {
    check();
  } catch (error) {
    throw new ConfigurationError(`${place}: ${(error as Error).message}`);
  }
}

/** An application's own matcher may know other formats, so only what ours would refuse is refused. */
function checkPassword(password: string, matcher: CredentialsMatcher | undefined): void {
  if (password.trim() === '') throw new Error('The password is empty.');
  const isHash = looksLikeHash(password);
  const kind = matcher?.constructor;
  if (kind === SimpleCredentialsMatcher && isHash) {
    throw new Error('The password is a hash, which SimpleCredentialsMatcher would take as plain text. Leave it out.');
  }
  if (kind === PasswordMatcher || (isHash && (!matcher || kind === HashedCredentialsMatcher)))
    parseStoredHash(password);
  if (!matcher && password.length > MAX_PASSWORD_LENGTH) {
    throw new Error(`The password is longer than ${MAX_PASSWORD_LENGTH} characters.`);
  }
}
