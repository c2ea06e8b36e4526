import { randomUUID } from 'node:crypto';
import {
  DisabledAccountError,
  ExpiredCredentialsError,
  IncorrectCredentialsError,
} from '../../errors/authentication.errors';
import { ConfigurationError } from '../../errors/system.errors';
import { aimedAt, unnamedAccount } from '../../extension';
import { quote } from '../../support/logger';
import type { AccountFinder } from './account-finder';
import { entryIdOf, isDisabled, STATE_ATTRIBUTES } from './account-state';
import type { BindVerdict } from './bind-verdict';
import type { Connection } from './connection';
import type { Directory } from './directory';
import type { LdapPrincipal } from './directory.realm';
import { type Entry, NO_ATTRIBUTES } from './entry';

const REFUSALS = {
  refused: IncorrectCredentialsError,
  disabled: DisabledAccountError,
  expired: ExpiredCredentialsError,
};

/** Has the directory judge a name and password. */
export class DirectoryLogin {
  constructor(
    private readonly directory: Directory,
    private readonly finder: AccountFinder,
    private readonly warn: (kind: string, message: string) => void,
  ) {}

  /** Gives a principal only for the right password, and `null` for an unknown name. It throws all other refusals. */
  verify(name: string, password: string): Promise<LdapPrincipal | null> {
    const { directory, finder } = this;
    return directory.use('login', async (connection) => {
      if (!directory.isSearchable) {
        const bindName = finder.bindName(name);
        if (bindName === undefined) return null;
        accept(await connection.bind(bindName, password), unnamedAccount(name));
      }
      const entry = await this.find(connection, name);
      const id = entry && finder.idOf(entry);
      // An unknown name costs the same round trips as a known one.
      const holders = finder.bindsAsEntry ? undefined : await finder.byPrincipal(connection, id ?? name, NO_ATTRIBUTES);
      if (!entry) return this.bindAsNobody(connection);

      if (directory.isSearchable || !finder.bindsAsEntry) accept(await connection.bind(entry.dn, password), id);
      if (isDisabled(entry)) accept('disabled', id);
      if (!id || (holders && (holders.length !== 1 || holders[0]?.dn !== entry.dn))) {
        throw new ConfigurationError(
          `${quote(entry.dn)} cannot log in: its principalAttribute is missing, or another entry has the same value.`,
        );
      }
      return { id, entryId: entryIdOf(entry) };
    });
  }

  private async find(connection: Connection, name: string): Promise<Entry | undefined> {
    const [entry, other] = await this.finder.byLoginName(connection, name, STATE_ATTRIBUTES);
    if (entry && other) {
      this.warn('ambiguous', `${quote(name)} cannot log in: it names both ${quote(entry.dn)} and ${quote(other.dn)}.`);
      return undefined;
    }
    if (!entry && !this.directory.isSearchable) {
      this.warn(
        'unreadable',
        `${quote(name)} gave the right password, but found no entry of that name below ${quote(this.finder.base)}. If users may not read their own entries, give systemUsername and systemPassword.`,
      );
    }
    return entry;
  }

  private async bindAsNobody(connection: Connection): Promise<null> {
    await connection.bind(`cn=no-such-account-${randomUUID()},${this.finder.base}`, randomUUID());
    return null;
  }
}

function accept(verdict: BindVerdict, id?: string): void {
  if (verdict === 'accepted') return;
  const error = new REFUSALS[verdict]();
  throw id ? aimedAt(id, error) : error;
}
