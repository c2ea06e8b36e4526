import type { Connection } from './connection';
import type { Entry } from './entry';

/** One way from a name to its entry. More than one entry means that the name is ambiguous. */
export interface AccountFinder {
  /** The entry that all accounts are below. */
  readonly base: string;
  /** Whether a bind as `bindName` proves the very entry that `byLoginName` gives. */
  readonly bindsAsEntry: boolean;
  /** Whom to bind as when only the user's own password can open the directory. `undefined`: nobody has that name. */
  bindName(loginName: string): string | undefined;
  byLoginName(connection: Connection, loginName: string, attributes: string[]): Promise<Entry[]>;
  byPrincipal(connection: Connection, id: string, attributes: string[]): Promise<Entry[]>;
  /** The id of the entry's principal. */
  idOf(entry: Entry): string | undefined;
  /** Why nobody at all would be found, if that is so. */
  findFault?(connection: Connection): Promise<string | undefined>;
}
