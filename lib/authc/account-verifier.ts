import { PasswordMatcher } from '../credentials/password.matcher';
import { type AuthenticationToken, UsernamePasswordToken } from '../credentials/tokens';
import {
  DisabledAccountError,
  ExpiredCredentialsError,
  IncorrectCredentialsError,
  LockedAccountError,
  UnknownAccountError,
} from '../errors/authentication.errors';
import type { OutageReporter } from '../errors/outage-reporter';
import type { AuthenticationInfo } from '../realm/realm';
import type { Principal } from '../support/types';
import type { AuthenticationCache } from './authentication.cache';
import { type Identity, toPrincipal } from './identity';
import type { NamedRealm, RealmRegistry } from './realm-registry';

/** Checks one token against one realm. */
export class AccountVerifier {
  private readonly fallbackMatcher = new PasswordMatcher();

  constructor(
    private readonly realms: RealmRegistry,
    private readonly cache: AuthenticationCache | undefined,
    private readonly outages: OutageReporter,
    private readonly onAccountChanged: (principal: Principal) => Promise<void>,
  ) {}

  /** Throws only `ShiroError`s. */
  async verify(source: NamedRealm, token: AuthenticationToken): Promise<Identity> {
    const info = await this.findAccount(source, token);
    const matched = await this.matches(source, token, info);
    if (!info) throw new UnknownAccountError();
    if (!matched) throw new IncorrectCredentialsError();
    if (info.disabled) throw new DisabledAccountError();
    if (info.locked) throw new LockedAccountError();
    if (info.credentialsExpired) throw new ExpiredCredentialsError();
    await this.upgradeHash(source, token, info);
    return { realm: source.name, principal: structuredClone(info.principal) };
  }

  private async findAccount(source: NamedRealm, token: AuthenticationToken): Promise<AuthenticationInfo | null> {
    const load = (): Promise<AuthenticationInfo | null> =>
      this.realms
        .ask(
          source,
          async () => {
            const info = await source.realm.doGetAuthenticationInfo(token);
            return info
              ? { ...info, principal: toPrincipal(info.principal, `Realm ${source.name}`, info.credentials) }
              : null;
          },
          token.credentials,
        )
        .catch((error: unknown) => {
          if (error instanceof UnknownAccountError) return null;
          throw error;
        });
    // A subclass may carry more that picks the account, such as a tenant.
    const cacheable = token instanceof UsernamePasswordToken && token.constructor === UsernamePasswordToken;
    return this.cache && cacheable ? this.cache.getOrLoad(source.name, token.username, load) : load();
  }

  /** An unknown account costs as much time as a wrong password. */
  private async matches(
    { name, realm }: NamedRealm,
    token: AuthenticationToken,
    info: AuthenticationInfo | null,
  ): Promise<boolean> {
    const matcher = realm.credentialsMatcher;
    try {
      if (info) return (await matcher.matches(token, info)) === true;
      if (matcher.simulateMatch) await matcher.simulateMatch(token);
      else if (token instanceof UsernamePasswordToken) await this.fallbackMatcher.simulateMatch(token);
      return false;
    } catch (error) {
      throw this.outages.report(`The credentials matcher of realm ${name}`, error, token.credentials);
    }
  }

  /** A failed upgrade is logged, and tried again at the next login. */
  private async upgradeHash(source: NamedRealm, token: AuthenticationToken, info: AuthenticationInfo): Promise<void> {
    const { realm } = source;
    if (!realm.upgradeCredentials) return;
    try {
      const hash = await realm.credentialsMatcher.rehash?.(token, info);
      if (hash === undefined) return;
      const previous = { credentials: info.credentials, salt: info.salt };
      await this.realms.ask(source, () => realm.upgradeCredentials?.(info.principal, hash, previous), hash);
      if (this.cache) await this.onAccountChanged(info.principal);
    } catch (error) {
      this.outages.report(`The hash upgrade of realm ${source.name}`, error, token.credentials);
    }
  }
}
