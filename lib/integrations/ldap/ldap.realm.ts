import { ConfigurationError } from '../../errors/system.errors';
import type { AccountFinder } from './account-finder';
import { DirectoryRealm } from './directory.realm';
import { isWithin } from './dn';
import { checkLdapOptions, type LdapRealmOptions } from './realm-options';
import { SearchFinder } from './search.finder';
import { TemplateFinder } from './template.finder';

/** Accounts and groups of an LDAP directory, which checks the password itself. */
export class LdapRealm extends DirectoryRealm {
  constructor(options: LdapRealmOptions) {
    checkLdapOptions(options);
    super(options, finderFor(options));
  }
}

function finderFor({ userDnTemplate, searchBase, searchFilter, principalAttribute }: LdapRealmOptions): AccountFinder {
  if (userDnTemplate === undefined) {
    if (searchBase === undefined) throw new ConfigurationError('An LdapRealm needs userDnTemplate or searchBase.');
    return new SearchFinder({ searchBase, searchFilter: searchFilter ?? '(uid={0})', principalAttribute });
  }
  if (searchFilter !== undefined || principalAttribute !== undefined) {
    throw new ConfigurationError(
      'The options searchFilter and principalAttribute have no effect beside userDnTemplate. Give searchBase in its place.',
    );
  }
  const finder = new TemplateFinder(userDnTemplate);
  if (searchBase !== undefined && !isWithin(finder.base, searchBase)) {
    throw new ConfigurationError('The option userDnTemplate names entries outside searchBase. Give one of the two.');
  }
  return finder;
}
