import type { ConnectionOptions } from 'node:tls';
import { aBoolean, aDuration, anObject, aText, isRecord, mustBe, shape } from '../../errors/option-checks';
import { ConfigurationError } from '../../errors/system.errors';
import type { Permission } from '../../permission';
import { parseDn } from './dn';

export interface DirectoryOptions {
  /** `ldaps://host` or `ldap://host`, with a port if it is not the usual one. */
  url: string;
  /** Encrypts an `ldap://` connection before anything else is sent. */
  startTls?: boolean;
  /** For `tls.connect`, such as `{ ca }`. */
  tlsOptions?: ConnectionOptions;
  /** The account that searches, and that reads groups when no user's password is at hand. */
  systemUsername?: string;
  systemPassword?: string;
  /** `{0}` is the login name. An account that no longer meets the filter's other conditions holds nothing. */
  searchFilter?: string;
  /** The attribute whose value is the principal's `id`. It must be unique, and not the user's to change. */
  principalAttribute?: string;
  /** The roles of each group, by its DN. A string is split at its commas. */
  groupRolesMap?: Readonly<Record<string, string | readonly string[]>>;
  rolePermissions?: Readonly<Record<string, readonly (string | Permission)[]>>;
  /** Whether a member of a group is in that group's groups too. Default `true`. */
  nestedGroups?: boolean;
  /** How long one login or lookup may take before its connection is closed. Default 5 seconds. */
  timeout?: number;
  /** Default: the name of the class. */
  name?: string;
}

export interface LdapRealmOptions extends DirectoryOptions {
  /** Such as `uid={0},ou=people,dc=example,dc=com`. Without it, the account is searched for below `searchBase`. */
  userDnTemplate?: string;
  searchBase?: string;
  /** Searches without a bind, in place of a system account. */
  anonymousSearch?: boolean;
  /** For a directory without `memberOf`: groups are searched for below this DN. */
  groupSearchBase?: string;
  /** `{0}` is the member's DN, and `{1}` the principal's id. Default `(|(member={0})(uniqueMember={0}))`. */
  groupSearchFilter?: string;
}

export interface ActiveDirectoryRealmOptions extends DirectoryOptions {
  /** The domain, as in `dc=corp,dc=example,dc=com`, or a part of it. */
  searchBase: string;
  /** Such as `@example.com`. A name without a domain is tried with it first. */
  principalSuffix?: string;
}

const textLike = (pattern: RegExp) => (value: unknown) => typeof value === 'string' && pattern.test(value);
const aDn = mustBe('a DN, such as dc=example,dc=com', (value) => typeof value === 'string' && !!parseDn(value));
const aTable = mustBe('a plain object', (value) => isRecord(value) && !(Symbol.iterator in value));

const COMMON_CHECKS = {
  url: aText,
  startTls: aBoolean,
  tlsOptions: anObject,
  systemUsername: aText,
  systemPassword: aText,
  searchBase: aDn,
  searchFilter: aText,
  principalAttribute: mustBe(
    'the name of an attribute that holds text',
    textLike(/^(?!(objectGUID|objectSid|dn)$)[a-z][a-z\d-]*$/i),
  ),
  groupRolesMap: aTable,
  rolePermissions: aTable,
  nestedGroups: aBoolean,
  timeout: aDuration,
  name: aText,
};

const checkLdapShape = shape({
  ...COMMON_CHECKS,
  userDnTemplate: aText,
  anonymousSearch: aBoolean,
  groupSearchBase: aDn,
  groupSearchFilter: aText,
});
const checkActiveDirectoryShape = shape({
  ...COMMON_CHECKS,
  principalSuffix: mustBe('a domain, such as @example.com', textLike(/^@?[^\s@\\=/]+$/)),
});

export function checkLdapOptions(options: LdapRealmOptions): void {
  checkLdapShape(options, '');
  const { userDnTemplate, systemUsername, anonymousSearch, groupRolesMap } = options;
  if (anonymousSearch && systemUsername !== undefined) {
    throw new ConfigurationError('Give the option systemUsername or anonymousSearch, not both.');
  }
  if (systemUsername !== undefined || anonymousSearch) return;
  const remedy = 'Give systemUsername and systemPassword, or set anonymousSearch.';
  if (groupRolesMap) throw groupsNeedAccount(remedy);
  if (userDnTemplate === undefined) {
    throw new ConfigurationError(`Without userDnTemplate, an LdapRealm has to search for accounts. ${remedy}`);
  }
}

export function checkActiveDirectoryOptions(options: ActiveDirectoryRealmOptions): void {
  checkActiveDirectoryShape(options, '');
  aDn(options.searchBase, 'searchBase');
  if (options.groupRolesMap && options.systemUsername === undefined) {
    throw groupsNeedAccount('Give systemUsername and systemPassword.');
  }
}

function groupsNeedAccount(remedy: string): ConfigurationError {
  return new ConfigurationError(
    `The groups of groupRolesMap are read again after a login, when the user's password is not at hand. ${remedy}`,
  );
}
