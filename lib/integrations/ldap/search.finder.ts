import type { AccountFinder } from './account-finder';
import type { Connection } from './connection';
import { parseDn } from './dn';
import type { Entry } from './entry';
import { fillFilter, NameFilter } from './filter';

export interface SearchSettings {
  searchBase: string;
  searchFilter: string;
  principalAttribute: string | undefined;
  /** A filter that every account meets, whatever `searchFilter` says. */
  accountFilter?: string;
}

/** For accounts anywhere below a base. */
export class SearchFinder implements AccountFinder {
  readonly base: string;
  readonly bindsAsEntry = false;
  private readonly filter: NameFilter;
  private readonly accountFilter: string;
  private readonly principalAttribute: string;

  constructor({ searchBase, searchFilter, principalAttribute, accountFilter = '' }: SearchSettings) {
    this.base = searchBase;
    this.filter = new NameFilter(searchFilter);
    this.accountFilter = accountFilter;
    this.principalAttribute = principalAttribute ?? this.filter.attributes[0] ?? '';
  }

  bindName(): undefined {
    return undefined;
  }

  async byLoginName(connection: Connection, loginName: string, attributes: string[]): Promise<Entry[]> {
    const found = await this.search(connection, this.filter.for(loginName), [...attributes, ...this.filter.attributes]);
    return found.filter((entry) => this.filter.isSpellingOf(entry, loginName));
  }

  byPrincipal(connection: Connection, id: string, attributes: string[]): Promise<Entry[]> {
    const filter = fillFilter(`(${this.principalAttribute}={0})`, id) + this.filter.conditions;
    return this.search(connection, filter, attributes);
  }

  /** Of several values, the one in the DN, or else the first in order: never the one that happened to be typed. */
  idOf(entry: Entry): string | undefined {
    const values = entry.texts(this.principalAttribute).sort();
    const naming = parseDn(entry.dn)?.[0] ?? [];
    return values.find((value) => naming.some((it) => it.value === value)) ?? values[0];
  }

  async findFault(connection: Connection): Promise<string | undefined> {
    const { anyone, attributes } = this.filter;
    const entry = await connection.searchForOne(this.base, `(&${anyone}${this.accountFilter})`, attributes);
    if (!entry) return 'No entry meets searchFilter, so nobody can log in. Check that the server knows its attributes.';
    if (attributes.some((attribute) => entry.text(attribute) !== undefined)) return undefined;
    return `Entries come without ${attributes.join(' or ')}, so nobody can log in. Use the attribute's main name, and let the system account read it.`;
  }

  private search(connection: Connection, filters: string, attributes: string[]): Promise<Entry[]> {
    const wanted = [...new Set([...attributes, this.principalAttribute])];
    return connection.search(this.base, `(&${filters}${this.accountFilter})`, wanted);
  }
}
