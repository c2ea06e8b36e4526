import { randomUUID } from 'node:crypto';
import { ConfigurationError } from '../../errors/system.errors';
import { quote } from '../../support/logger';
import { type Connection, PARALLEL_READS } from './connection';
import { dnKey } from './dn';
import { type Entry, NO_ATTRIBUTES } from './entry';
import { checkedFilter, fillFilter } from './filter';
import type { LdapRealmOptions } from './realm-options';

export const MEMBERSHIP_ATTRIBUTES = ['memberOf', 'objectSid', 'primaryGroupID'];

const DEFAULT_FILTER = '(|(member={0})(uniqueMember={0}))';
const MAX_GROUPS = 1000;

type GroupOptions = Pick<LdapRealmOptions, 'nestedGroups' | 'groupSearchBase' | 'groupSearchFilter'>;

/** Finds the groups that an account is in, by `memberOf` or by searching for their members. */
export class Groups {
  private readonly isNested: boolean;
  private readonly searchBase: string | undefined;
  private readonly searchFilter: string;

  constructor({ nestedGroups = true, groupSearchBase, groupSearchFilter }: GroupOptions) {
    this.searchBase = groupSearchBase;
    this.searchFilter = checkedFilter('groupSearchFilter', groupSearchFilter ?? DEFAULT_FILTER);
    // Without a member's DN, no group can be found as a member.
    this.isNested = nestedGroups && this.searchFilter.includes('{0}');
    if (groupSearchFilter !== undefined && groupSearchBase === undefined) {
      throw new ConfigurationError('The option groupSearchFilter needs groupSearchBase.');
    }
    if (!/\{[01]\}/.test(this.searchFilter)) {
      throw new ConfigurationError(
        "The option groupSearchFilter needs {0} for the member's DN or {1} for the user's name, or everyone would be in every group.",
      );
    }
  }

  /** Gives the `dnKey` of each. */
  async of(connection: Connection, account: Entry, id: string): Promise<Set<string>> {
    const keys = new Set<string>();
    const unread: string[] = [];
    const add = (dn: string): void => {
      const key = dnKey(dn);
      if (keys.has(key)) return;
      if (keys.add(key).size > MAX_GROUPS) throw new Error(`${quote(id)} is in more than ${MAX_GROUPS} groups.`);
      unread.push(dn);
    };
    (await this.directGroups(connection, account, id)).forEach(add);
    // The user's name would find their groups again for each group. Under a negation it has to stay, to keep them out.
    const name = this.searchFilter.includes('!') ? id : randomUUID();
    while (this.isNested && unread.length > 0) {
      const reads = unread.splice(0, PARALLEL_READS).map((group) => this.parents(connection, group, name));
      (await Promise.all(reads)).flat().forEach(add);
    }
    return keys;
  }

  private async directGroups(connection: Connection, account: Entry, id: string): Promise<string[]> {
    if (this.searchBase !== undefined) return this.parents(connection, account.dn, id);
    const sid = primaryGroupSid(account);
    const primary = sid === undefined ? undefined : await connection.read(`<SID=${sid}>`, NO_ATTRIBUTES);
    return [...account.texts('memberOf'), ...(primary ? [primary.dn] : [])];
  }

  private async parents(connection: Connection, member: string, id: string): Promise<string[]> {
    if (this.searchBase === undefined) return (await connection.read(member, ['memberOf']))?.texts('memberOf') ?? [];
    const found = await connection.search(this.searchBase, fillFilter(this.searchFilter, member, id), NO_ATTRIBUTES);
    return found.map(({ dn }) => dn);
  }
}

/** Active Directory leaves one group out of `memberOf`, as a rule Domain Users. Its SID differs from the user's in the last number. */
function primaryGroupSid(account: Entry): string | undefined {
  const sid = account.bytes('objectSid');
  const last = account.text('primaryGroupID');
  if (!sid || last === undefined) return undefined;
  const numbers = [sid.readUInt8(0), sid.readUIntBE(2, 6)];
  for (let at = 8; at < sid.length - 4; at += 4) numbers.push(sid.readUInt32LE(at));
  return ['S', ...numbers, Number(last)].join('-');
}
