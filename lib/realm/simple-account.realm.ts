import type { AuthenticationToken } from '../credentials/tokens';
import { aBoolean, aList, aText, mustBe, shape } from '../errors/option-checks';
import { ACCOUNT_REALM_CHECKS, type AccountRealmOptions, AccountTable, type SimpleAccount } from './account-table';
import { AuthorizingRealm } from './authorizing.realm';
import type { AuthenticationInfo, AuthorizationInfo } from './realm';

const checkOptions = shape(ACCOUNT_REALM_CHECKS);
const checkAccount = shape({
  username: aText,
  password: aText,
  roles: mustBe('an array of names', (it) => Array.isArray(it) && it.every((role) => role && typeof role === 'string')),
  permissions: aList,
  rules: aList,
  locked: aBoolean,
  disabled: aBoolean,
  credentialsExpired: aBoolean,
});

/** Accounts that are listed in code. The principal is the username. */
export class SimpleAccountRealm extends AuthorizingRealm<string> {
  private readonly accounts: AccountTable;

  constructor(accounts: readonly SimpleAccount[], options: AccountRealmOptions = {}) {
    super();
    aList(accounts, 'SimpleAccountRealm.accounts');
    checkOptions(options, 'SimpleAccountRealm');
    const placed = Array.from(accounts, (account, index) => {
      const place = `SimpleAccountRealm.accounts[${index}]`;
      checkAccount(account, place);
      aText(account.username, `${place}.username`);
      aText(account.password, `${place}.password`);
      return { account, place };
    });
    this.accounts = new AccountTable(placed, options.credentialsMatcher);
    this.credentialsMatcher = this.accounts.matcher;
    this.name = options.name ?? this.name;
  }

  doGetAuthenticationInfo(token: AuthenticationToken): AuthenticationInfo<string> | null {
    return this.accounts.authenticationInfo(token.username);
  }

  doGetAuthorizationInfo(username: string): AuthorizationInfo | null {
    return this.accounts.authorizationInfo(username);
  }

  acceptsRemembered(username: string): boolean {
    return this.accounts.isActive(username);
  }
}
