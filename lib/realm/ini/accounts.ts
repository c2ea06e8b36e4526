import { WildcardPermission } from '../../permission';
import { type IniEntry, IniLineError, splitList } from './parser';

export interface IniUser {
  username: string;
  password: string;
  roles: string[];
  line: number;
}

/** The commas between argon2's parameters do not end the password. */
const UNQUOTED_ARGON2 = /^(?:\$shiro2)?\$argon2\w*(?:\$v=\d+)?\$[mtp]=\d+,[mtp]=\d+,[mtp]=\d+\$/;

export function readUser(entry: IniEntry): IniUser {
  const value = entry.value.replace(UNQUOTED_ARGON2, '"$&"');
  const [password = '', ...roles] = splitList({ ...entry, value });
  // With the quotes as part of it, a hash would be a plain password.
  if (/^['“”‘’„]\$/.test(password)) throw wrongQuotes(entry);
  return { username: entry.key, password, roles: namesIn(roles, entry), line: entry.line };
}

export function readRole(entry: IniEntry): [role: string, permissions: string[]] {
  const permissions = namesIn(splitList(entry), entry);
  try {
    for (const permission of permissions) new WildcardPermission(permission);
  } catch (error) {
    throw new IniLineError(entry.line, (error as Error).message);
  }
  return [entry.key, permissions];
}

function namesIn(items: readonly string[], entry: IniEntry): string[] {
  // Split at its commas, 'doc:read,*,edit' would grant everything.
  if (items.some((item) => /^['“”‘’„]/.test(item))) throw wrongQuotes(entry);
  return items.filter((item) => item !== '');
}

function wrongQuotes({ line }: IniEntry): IniLineError {
  return new IniLineError(line, 'Only straight double quotes (") keep an item whole.');
}
