import { ConfigurationError } from '../../errors/system.errors';
import type { AccountFinder } from './account-finder';
import type { Connection } from './connection';
import { domainLabels, escapeDnValue } from './dn';
import type { Entry } from './entry';
import { fillFilter } from './filter';
import type { ActiveDirectoryRealmOptions } from './realm-options';
import { SearchFinder } from './search.finder';

const DEFAULT_FILTER = '(|(sAMAccountName={0})(userPrincipalName={0}))';
/** People and not computers, and only those of whom we can tell if they are disabled. */
const PEOPLE = '(objectCategory=person)(objectClass=user)(userAccountControl=*)';
/** `user`, `DOMAIN\user` or `user@domain`, with nothing that a bind could take for a DN or another kind of name. */
const PART = String.raw`[^\\@=/\p{Cc}]+`;
const LOGIN_NAME = new RegExp(String.raw`^(?:(${PART})\\(${PART})|(${PART})(@${PART})?)$`, 'u');

/** The user's part of a name, under which all three forms share one count of failures. */
export function withoutDomain(loginName: string): string {
  return loginName.slice(loginName.lastIndexOf('\\') + 1).replace(/@[^]*/, '');
}

/** For the accounts of one Windows domain. */
export class WindowsFinder implements AccountFinder {
  readonly base: string;
  readonly bindsAsEntry = false;
  private readonly search: SearchFinder;
  private readonly domainDn: string;
  private readonly domainSuffix: string;
  private readonly principalSuffix: string | undefined;
  private netbiosName: string | undefined;

  constructor(options: ActiveDirectoryRealmOptions) {
    const { searchBase, searchFilter = DEFAULT_FILTER, principalAttribute = 'sAMAccountName' } = options;
    const labels = domainLabels(searchBase);
    if (labels.length === 0) {
      throw new ConfigurationError('The option searchBase must end in the domain, as in dc=corp,dc=example,dc=com.');
    }
    this.base = searchBase;
    this.search = new SearchFinder({ searchBase, searchFilter, principalAttribute, accountFilter: PEOPLE });
    this.domainDn = labels.map((label) => `dc=${escapeDnValue(label)}`).join();
    this.domainSuffix = `@${labels.join('.')}`.toLowerCase();
    this.principalSuffix = options.principalSuffix?.replace(/^@?/, '@').toLowerCase();
  }

  /** A name with its domain, which a bind needs. */
  qualify(name: string): string {
    return /[=@\\]/.test(name) ? name : name + (this.principalSuffix ?? this.domainSuffix);
  }

  bindName(loginName: string): string | undefined {
    return LOGIN_NAME.test(loginName) ? this.qualify(loginName.trim()) : undefined;
  }

  async byLoginName(connection: Connection, loginName: string, attributes: string[]): Promise<Entry[]> {
    for (const name of await this.namesToTry(connection, loginName)) {
      const found = await this.search.byLoginName(connection, name, attributes);
      if (found.length > 0) return found;
    }
    return [];
  }

  byPrincipal(connection: Connection, id: string, attributes: string[]): Promise<Entry[]> {
    return this.search.byPrincipal(connection, id, attributes);
  }

  idOf(entry: Entry): string | undefined {
    return this.search.idOf(entry);
  }

  findFault(connection: Connection): Promise<string | undefined> {
    return this.search.findFault(connection);
  }

  /** As in Windows, a userPrincipalName comes before an account name. Another domain's user is never our namesake. */
  private async namesToTry(connection: Connection, loginName: string): Promise<string[]> {
    const [, domain, member, user, typedSuffix] = LOGIN_NAME.exec(loginName.trim()) ?? [];
    if (domain && member) return domain.toUpperCase() === (await this.netbiosNameOf(connection)) ? [member] : [];
    if (!user) return [];
    const suffix = typedSuffix?.toLowerCase() ?? this.principalSuffix;
    if (suffix === undefined) return [user];
    return suffix === this.domainSuffix || suffix === this.principalSuffix ? [user + suffix, user] : [user + suffix];
  }

  private async netbiosNameOf(connection: Connection): Promise<string | undefined> {
    if (this.netbiosName) return this.netbiosName;
    const configuration = (await connection.read('', ['configurationNamingContext']))?.text(
      'configurationNamingContext',
    );
    if (!configuration) return undefined;
    const filter = fillFilter('(nCName={0})', this.domainDn);
    const [partition] = await connection.search(`cn=Partitions,${configuration}`, filter, ['nETBIOSName']);
    return (this.netbiosName = partition?.text('nETBIOSName')?.toUpperCase());
  }
}
