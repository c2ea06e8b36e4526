import { ConfigurationError } from '../../errors/system.errors';
import { foldName } from '../../support/fold-name';
import type { AccountFinder } from './account-finder';
import type { Connection } from './connection';
import { escapeDnValue, parseDn } from './dn';
import type { Entry } from './entry';

const TEMPLATE = /^ *([a-z][a-z\d-]*) *= *\{0\} *, *([^]+)$/i;

/** For accounts whose DN follows from the name. */
export class TemplateFinder implements AccountFinder {
  readonly base: string;
  readonly bindsAsEntry = true;
  private readonly attribute: string;

  constructor(userDnTemplate: string) {
    const [, attribute, base] = TEMPLATE.exec(userDnTemplate) ?? [];
    if (!attribute || !base || base.includes('{0}') || !parseDn(base)) {
      throw new ConfigurationError(
        'The option userDnTemplate must be a DN that starts with the name, as in uid={0},ou=people,dc=example,dc=com. For {0}@domain use ActiveDirectoryRealm, and for other layouts searchBase and searchFilter.',
      );
    }
    this.attribute = attribute;
    this.base = base;
  }

  bindName(loginName: string): string {
    return `${this.attribute}=${escapeDnValue(loginName)},${this.base}`;
  }

  /** Only under a spelling that the throttle counts with the entry's own. */
  async byLoginName(connection: Connection, loginName: string, attributes: string[]): Promise<Entry[]> {
    const entry = await connection.read(this.bindName(loginName), attributes);
    return entry && foldName(this.idOf(entry) ?? '') === foldName(loginName) ? [entry] : [];
  }

  byPrincipal(connection: Connection, id: string, attributes: string[]): Promise<Entry[]> {
    return this.byLoginName(connection, id, attributes);
  }

  idOf(entry: Entry): string | undefined {
    return parseDn(entry.dn)?.[0]?.[0]?.value;
  }
}
