import type { AuthenticationToken } from '../../credentials/tokens';
import { mustBe, shape } from '../../errors/option-checks';
import { ConfigurationError } from '../../errors/system.errors';
import { quote } from '../../support/logger';
import { ACCOUNT_REALM_CHECKS, type AccountRealmOptions, AccountTable } from '../account-table';
import { AuthorizingRealm } from '../authorizing.realm';
import { readRole, readUser } from './accounts';
import { readBeans } from './beans';
import { isEncoding, MAX_INI_BYTES, readIniFile } from './file';
import { readSettings } from './main';
import { type IniMatcher, readMatcher } from './matcher';
import { IniLineError, objectLines, parseIni } from './parser';
import { readRealms } from './realms';
import type { IniSettings } from './settings';
import type { AuthenticationInfo, AuthorizationInfo } from '../realm';

interface IniFile {
  path: string | URL;
  /** For a file that is neither UTF-8 nor UTF-16, such as `'gbk'` or `'windows-1252'`. */
  encoding?: string;
  text?: undefined;
}

interface IniText {
  text: string;
  path?: undefined;
}

export type IniRealmOptions = (IniFile | IniText) & AccountRealmOptions;

const checkOptions = shape({
  path: mustBe('a path or a file URL', (it) => it instanceof URL || (typeof it === 'string' && /^[^\n\r]+$/.test(it))),
  text: mustBe('a string of at most 4 MiB', (it) => typeof it === 'string' && Buffer.byteLength(it) <= MAX_INI_BYTES),
  encoding: mustBe("the name of an encoding, such as 'gbk' or 'windows-1252'", isEncoding),
  ...ACCOUNT_REALM_CHECKS,
});

/** The users and roles of a shiro.ini, read once. In `realms`, its [urls] and [main] also fill in unset options. */
export class IniRealm extends AuthorizingRealm<string> {
  /** @internal */
  readonly settings: IniSettings;
  /** @internal Why the accounts in [users] cannot log in, if there are some and [main] has switched them off. */
  readonly whySwitchedOff: string | undefined;
  /** @internal Why they can, if that rests on a guess. */
  readonly doubt: string | undefined;
  private readonly accounts: AccountTable;
  private readonly permissionsByRole: ReadonlyMap<string, readonly string[]>;

  constructor(options: IniRealmOptions) {
    super();
    checkOptions(options, 'IniRealm');
    if ((options.path === undefined) === (options.text === undefined)) {
      throw new ConfigurationError('IniRealm takes either the option path or the option text.');
    }
    const text = options.path === undefined ? options.text : readIniFile(options.path, options.encoding);
    const source = options.path === undefined ? 'the INI text' : quote(options.path);
    const placeOf = (line: number): string => `In ${source}, line ${line}`;

    try {
      const sections = parseIni(text);
      const main = objectLines(sections);
      const beans = readBeans(main);
      const realms = readRealms(beans, options);
      const { whySwitchedOff } = realms;
      const users = whySwitchedOff ? [] : sections.users.map(readUser);
      const { matcher, used }: IniMatcher = options.credentialsMatcher
        ? { matcher: options.credentialsMatcher, used: new Set() }
        : readMatcher(main, beans, realms, users);
      this.settings = readSettings(sections, beans, realms, used);
      this.whySwitchedOff = sections.users.length > 0 ? whySwitchedOff : undefined;
      this.doubt = users.length > 0 ? realms.doubt : undefined;
      this.permissionsByRole = new Map(sections.roles.map(readRole));
      this.accounts = new AccountTable(
        users.map(({ line, ...account }) => ({ account, place: placeOf(line) })),
        matcher,
      );
    } catch (error) {
      throw error instanceof IniLineError ? new ConfigurationError(`${placeOf(error.line)}: ${error.message}`) : error;
    }
    this.credentialsMatcher = this.accounts.matcher;
    this.name = options.name ?? this.name;
  }

  /** @internal */
  get hasAccounts(): boolean {
    return !this.accounts.isEmpty;
  }

  /** A file with no users only brings settings, and takes no part in logins. */
  override supports(token: AuthenticationToken): boolean {
    return this.hasAccounts && super.supports(token);
  }

  doGetAuthenticationInfo(token: AuthenticationToken): AuthenticationInfo<string> | null {
    return this.accounts.authenticationInfo(token.username);
  }

  doGetAuthorizationInfo(username: string): AuthorizationInfo | null {
    const roles = this.accounts.authorizationInfo(username)?.roles;
    return roles ? { roles, permissions: this.doGetRolePermissions(roles) } : null;
  }

  doGetRolePermissions(roles: readonly string[]): string[] {
    return [...new Set(roles)].flatMap((role) => this.permissionsByRole.get(role) ?? []);
  }

  acceptsRemembered(username: string): boolean {
    return this.accounts.isActive(username);
  }
}
