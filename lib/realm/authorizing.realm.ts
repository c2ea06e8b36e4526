import type { CredentialsMatcher } from '../credentials/credentials.matcher';
import { PasswordMatcher } from '../credentials/password.matcher';
import { type AuthenticationToken, UsernamePasswordToken } from '../credentials/tokens';
import type { Awaitable, ForeignPrincipal, Principal } from '../support/types';
import type { AuthenticationInfo, AuthorizationInfo, Realm, RealmContext } from './realm';

/** A realm named after its class, which takes a name and password and checks them against a password hash. */
export abstract class AuthorizingRealm<
  P extends Principal = Principal,
  Given extends Principal | ForeignPrincipal = P,
> implements Realm<P, Given> {
  name: string = this.constructor.name;
  credentialsMatcher: CredentialsMatcher = new PasswordMatcher();

  supports(token: AuthenticationToken): boolean {
    return token instanceof UsernamePasswordToken;
  }

  abstract doGetAuthenticationInfo(
    token: AuthenticationToken,
    context?: RealmContext,
  ): Awaitable<AuthenticationInfo<Given> | null | undefined>;

  abstract doGetAuthorizationInfo(
    principal: P,
    context?: RealmContext,
  ): Awaitable<AuthorizationInfo | null | undefined>;
}
