import { Dependencies, Injectable, Logger } from '@nestjs/common';
import { DataSource } from 'typeorm';
import type { StoredCredentials } from '../../credentials/credentials.matcher';
import type { UsernamePasswordToken } from '../../credentials/tokens';
import { ConfigurationError } from '../../errors/system.errors';
import { AuthorizingRealm } from '../../realm/authorizing.realm';
import type { AuthenticationInfo, AuthorizationInfo } from '../../realm/realm';
import { quote } from '../../support/logger';
import type { Principal } from '../../support/types';
import { AccountReader } from './account.reader';
import { HashWriter } from './hash.writer';
import { checkRealmOptions, type TypeOrmRealmOptions } from './realm-options';
import { SqlDatabase } from './sql-database';
import { queriesFor, readyMadeTables } from './table-mapping';

type Account = AuthenticationInfo<string>;

/** Accounts and grants from SQL tables. The principal is the username as the database holds it. */
@Injectable()
// Not @Inject or @Optional: a subclass would inherit those, and they would override its own constructor's types.
@Dependencies(DataSource)
export class TypeOrmRealm extends AuthorizingRealm<string> {
  authorizesOtherRealms: boolean;
  readonly #reader: AccountReader;
  readonly #usernameOf: TypeOrmRealmOptions['usernameOf'];
  readonly #logger = new Logger('Shiro');
  #warnedOfPrincipal = false;

  constructor(dataSource: DataSource, options: TypeOrmRealmOptions = {}) {
    super();
    if (typeof dataSource?.query !== 'function' || !dataSource.driver) {
      throw new ConfigurationError('TypeOrmRealm takes a TypeORM DataSource as its first argument.');
    }
    checkRealmOptions(options);
    this.name = options.name ?? this.name;
    this.credentialsMatcher = options.credentialsMatcher ?? this.credentialsMatcher;
    this.authorizesOtherRealms = options.authorizesOtherRealms ?? false;
    this.#usernameOf = options.usernameOf;

    const db = new SqlDatabase(dataSource);
    const { tables = readyMadeTables(dataSource.options.entityPrefix), queries, upgradeHashes } = options;
    this.#reader = new AccountReader(db, queries ?? queriesFor(tables, db));
    if (upgradeHashes && !this.upgradeCredentials) {
      const writer = new HashWriter(db, upgradeHashes === true ? tables.users : upgradeHashes);
      this.upgradeCredentials = (username, hash, previous) => writer.replace(username, hash, previous.credentials);
    }
  }

  /** Present only with `upgradeHashes`, so that no login pays for a hash that nobody stores. */
  upgradeCredentials?(username: string, hash: string, previous: StoredCredentials): Promise<void>;

  async doGetAuthenticationInfo({ username }: UsernamePasswordToken): Promise<AuthenticationInfo<string> | null> {
    return this.#only(await this.#reader.accounts(username)) ?? null;
  }

  /** A locked or disabled account has no grants. */
  async doGetAuthorizationInfo(principal: Principal): Promise<AuthorizationInfo | null> {
    const username = this.#accountName(principal);
    if (username === undefined) return null;
    const { accounts, roles, permissions } = await this.#reader.accountsWithGrants(username);
    return isActive(this.#only(accounts), username) ? { roles, permissions } : null;
  }

  doGetRolePermissions(roles: readonly string[]): Promise<string[]> {
    return this.#reader.rolePermissions(roles);
  }

  async acceptsRemembered(principal: Principal): Promise<boolean> {
    const username = this.#accountName(principal);
    if (username === undefined) return false;
    const account = this.#only(await this.#reader.accounts(username));
    return isActive(account, username) && !account?.credentialsExpired;
  }

  #only([account, another]: Account[]): Account | undefined {
    if (!another) return account;
    this.#logger.warn(`Realm ${this.name} has several accounts that match ${quote(another.principal)}, and uses none.`);
    return undefined;
  }

  /** An id is never taken for a name, or user 7 would get the grants of whoever is called "7". */
  #accountName(principal: Principal): string | undefined {
    if (typeof principal === 'string') return principal;
    if (this.#usernameOf) return this.#usernameOf(principal);
    const { username } = principal as { username?: unknown };
    if (typeof username === 'string') return username;
    if (!this.#warnedOfPrincipal) {
      this.#warnedOfPrincipal = true;
      this.#logger.warn(
        `Realm ${this.name} grants nothing to a principal with no username. Set its option usernameOf.`,
      );
    }
    return undefined;
  }
}

/** The name must be exact: a database that ignores case and accents would give `Ádmin` the grants of `admin`. */
function isActive(account: Account | undefined, username: string): boolean {
  return account?.principal === username && !account.locked && !account.disabled;
}
