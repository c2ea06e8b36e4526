import { AuthorizingRealm, SimpleCredentialsMatcher, UsernamePasswordToken } from 'nestjs-shiro';

export const PASSWORD = 'correct horse';

export function tokenOf(username: string, options?: { rememberMe?: boolean }) {
  return new UsernamePasswordToken(username, PASSWORD, options);
}

/** A realm whose accounts a test can change, and which counts its calls. Everyone has the password `PASSWORD`. */
export class TableRealm extends AuthorizingRealm<any> {
  credentialsMatcher: any = new SimpleCredentialsMatcher();
  calls = { authentication: 0, authorization: 0 };
  down = false;
  accounts: Record<string, any>;

  constructor(accounts?: Record<string, any>, name = 'table') {
    super();
    this.name = name;
    this.accounts = accounts ?? {
      admin: { roles: ['admin', 'staff'], permissions: ['*'] },
      alice: { roles: ['staff'], permissions: ['order:read', 'order:update:7'] },
      bob: {},
    };
  }

  doGetAuthenticationInfo(token: UsernamePasswordToken): any {
    this.calls.authentication++;
    const account = this.find(token.username);
    return account && { principal: token.username, credentials: PASSWORD, ...account };
  }

  doGetAuthorizationInfo(principal: any): any {
    this.calls.authorization++;
    return this.find(principal.id ?? principal);
  }

  acceptsRemembered(principal: any) {
    const account = this.find(principal.id ?? principal);
    return account !== undefined && !account.disabled;
  }

  private find(name: string) {
    if (this.down) throw new Error('connection refused');
    return Object.hasOwn(this.accounts, name) ? this.accounts[name] : undefined;
  }
}
