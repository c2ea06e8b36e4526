import { Dependencies, Injectable, Logger } from '@nestjs/common';
import { DataSource } from 'typeorm';
import type { StoredCredentials } from '../../credentials/credentials.matcher';
import type { UsernamePasswordToken } from '../../credentials/tokens';
import { ConfigurationError } from '../../errors/system.errors';
import { principalId } from '../../extension';
import { AuthorizingRealm } from '../../realm/authorizing.realm';
import type { AuthenticationInfo, AuthorizationInfo } from '../../realm/realm';
import { quote, type ShiroLogger } from '../../support/logger';
import type { Principal } from '../../support/types';
import type { Account } from './account-row';
import { AccountReader } from './account.reader';
import { describeUser } from './describe-user';
import { GrantAssembler } from './grant.assembler';
import { HashWriter } from './hash.writer';
import { statementsOf } from './own-queries';
import { checkRealmOptions } from './realm-option-checks';
import type { TypeOrmRealmOptions } from './realm-options';
import { checkSetup, type RealmParts } from './setup.check';
import { SqlDatabase } from './sql-database';
import { readyMadeTables, TableMapping } from './table-mapping';

const MAX_REMEMBERED_WARNINGS = 1000;

/** Accounts and grants from SQL tables. The principal is the username as stored, or with the option `principal` an object. */
@Injectable()
// Not @Inject or @Optional: a subclass would inherit those, and they would override its own constructor's types.
@Dependencies(DataSource)
export class TypeOrmRealm extends AuthorizingRealm<string> {
  authorizesOtherRealms: boolean;
  readonly #dataSource: DataSource;
  readonly #parts: RealmParts;
  readonly #assembler: GrantAssembler;
  readonly #warned = new Set<string>();
  #logger: ShiroLogger = new Logger('Shiro');

  constructor(dataSource: DataSource, options: TypeOrmRealmOptions = {}) {
    super();
    if (typeof dataSource?.query !== 'function' || !dataSource.driver) {
      throw new ConfigurationError('TypeOrmRealm takes a TypeORM DataSource as its first argument.');
    }
    checkRealmOptions(options);
    this.name = options.name ?? this.name;
    this.credentialsMatcher = options.credentialsMatcher ?? this.credentialsMatcher;
    this.authorizesOtherRealms = options.authorizesOtherRealms ?? false;
    this.#dataSource = dataSource;
    this.#assembler = new GrantAssembler(options, (message, topic) => this.#warnOnce(message, topic));

    const db = new SqlDatabase(dataSource);
    const { tables = readyMadeTables(dataSource.options.entityPrefix), queries, principal, upgradeHashes } = options;
    const statements = queries ? statementsOf(queries, principal) : new TableMapping(db, tables, options).statements();
    this.#parts = { db, options, tables, reader: new AccountReader(db, statements) };
    if (upgradeHashes && !this.upgradeCredentials) {
      const { table, username, password, where } = upgradeHashes === true ? tables.users : upgradeHashes;
      const read = async (name: string): Promise<Account['credentials']> => (await this.#account(name))?.credentials;
      const writer = (this.#parts.writer = new HashWriter(db, { table, username, password, where }, read));
      this.upgradeCredentials = async (owner, hash, previous) => {
        const name = this.#accountName(owner);
        if (name !== undefined) await writer.replace(name, hash, previous.credentials);
      };
    }
  }

  /** Present only with `upgradeHashes`, so that no login pays for a hash that nobody stores. */
  upgradeCredentials?(username: string, hash: string, previous: StoredCredentials): Promise<void>;

  /** With the option `principal`, the result's principal is that object, as is the one that `upgradeCredentials` gets. */
  async doGetAuthenticationInfo({ username }: UsernamePasswordToken): Promise<AuthenticationInfo<string> | null> {
    return ((await this.#account(username)) as AuthenticationInfo<string> | undefined) ?? null;
  }

  /** A locked or disabled account has no grants. */
  async doGetAuthorizationInfo(principal: Principal): Promise<AuthorizationInfo | null> {
    const username = this.#accountName(principal);
    if (username === undefined) return null;
    const { accounts, ...cells } = await this.#parts.reader.accountsWithGrants(username);
    return isActive(this.#only(accounts), username, principal) ? this.#assembler.grantsOf(username, cells) : null;
  }

  /** None while rows can withdraw a permission: nothing here tells whose rows would apply. */
  async doGetRolePermissions(roles: readonly string[]): Promise<string[]> {
    const { reader } = this.#parts;
    if (reader.statements.withdrawnPermissions) return [];
    return this.#assembler.permissionsOf(roles, await reader.rolePermissions(roles));
  }

  async acceptsRemembered(principal: Principal): Promise<boolean> {
    const username = this.#accountName(principal);
    if (username === undefined) return false;
    const account = await this.#account(username);
    return isActive(account, username, principal) && !account?.credentialsExpired;
  }

  /** Logs the tables and columns that the database does not know, and the options that can have no effect. */
  async doCheckSetup(logger: ShiroLogger, setup?: { hasRoleHierarchy: boolean }): Promise<void> {
    // The realm's later warnings belong in the same log.
    this.#logger = logger;
    const { isInitialized: isConnected } = this.#dataSource;
    await checkSetup(this.#parts, { ...setup, isConnected }, (level, text) =>
      logger[level](`Realm ${this.name} ${text}`),
    );
  }

  /** The state of an account, and the roles and permissions that this realm gives it: sorted, one on each line. */
  async describeUser(username: string): Promise<string> {
    const accounts = await this.#parts.reader.accounts(username);
    const [account] = accounts;
    if (account && accounts.length === 1)
      return describeUser(account, await this.doGetAuthorizationInfo(account.principal));
    return `user ${quote(username)}: ${account ? `unknown, because ${accounts.length} accounts match` : 'unknown'}`;
  }

  async #account(username: string): Promise<Account | undefined> {
    return this.#only(await this.#parts.reader.accounts(username));
  }

  #only([account, another]: Account[]): Account | undefined {
    if (!another) return account;
    this.#logger.warn(`Realm ${this.name} has several accounts that match ${quote(another.username)}, and uses none.`);
    return undefined;
  }

  /** An id is never taken for a name, or user 7 would get the grants of whoever is called "7". */
  #accountName(principal: Principal): string | undefined {
    if (typeof principal === 'string') return principal;
    const { usernameOf, principal: chosen } = this.#parts.options;
    if (usernameOf) return usernameOf(principal);
    const { username } = principal as { username?: unknown };
    if (typeof username === 'string') return username;
    const remedy = chosen ? 'Pass the name, or the whole principal.' : 'Set its option usernameOf.';
    this.#warnOnce(`grants nothing to a principal with no username. ${remedy}`);
    return undefined;
  }

  #warnOnce(message: string, topic = message): void {
    if (this.#warned.has(topic)) return;
    if (this.#warned.size >= MAX_REMEMBERED_WARNINGS) this.#warned.clear();
    this.#warned.add(topic);
    this.#logger.warn(`Realm ${this.name} ${message}`);
  }
}

/**
 * The name must be exact: a database that ignores case and accents would give `Ádmin` the grants of `admin`. Where
 * principals carry the id, so must that: the name may since have gone to someone else.
 */
function isActive(account: Account | undefined, username: string, principal: Principal): boolean {
  if (account?.username !== username || account.locked || account.disabled) return false;
  if (typeof account.principal === 'string' || typeof principal === 'string') return true;
  return principalId(account.principal) === principalId(principal);
}
