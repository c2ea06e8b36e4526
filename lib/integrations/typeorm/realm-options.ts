import type { CredentialsMatcher } from '../../credentials/credentials.matcher';
import {
  aBoolean,
  aFunction,
  aText,
  mustBe,
  type OptionCheck,
  shape,
  switchOr,
  withMethods,
} from '../../errors/option-checks';
import { ConfigurationError } from '../../errors/system.errors';
import type { Principal } from '../../support/types';

/** Names of existing tables and their columns. A table may be `schema.table`. */
export interface AccountTables {
  users: {
    table: string;
    /** What the link tables refer to. Default `id`. */
    id?: string;
    /** Default `username`. */
    username?: string;
    /** Default `password`. */
    password?: string;
    salt?: string;
    locked?: string;
    disabled?: string;
    enabled?: string;
    credentialsExpired?: string;
  };
  /** Defaults `id` and `name`. Without this table, a link's `role` column holds the name itself. */
  roles?: { table: string; id?: string; name?: string };
  /** Defaults `id` and `name`. Without this table, a link's `permission` column holds the string itself. */
  permissions?: { table: string; id?: string; name?: string };
  userRoles?: { table: string; user: string; role: string };
  rolePermissions?: { table: string; role: string; permission: string };
  userPermissions?: { table: string; user: string; permission: string };
}

/** Your own SELECT statements. Their results are read by column name. */
export interface AccountQueries {
  /** Takes `:username`. Gives `username` and `password`, and any of `salt`, `locked`, `disabled`, `enabled` and `credentials_expired`. */
  account: string;
  /** Takes `:username`. Gives `role`. */
  roles?: string;
  /** Takes `:username`. Gives `permission`. */
  permissions?: string;
  /** For `roleHierarchy`. Takes `IN (:...roles)`. Gives `role` and `permission`. */
  rolePermissions?: string;
}

export interface TypeOrmRealmOptions {
  /** Default: the name of the class. */
  name?: string;
  /** Default: a `PasswordMatcher`. */
  credentialsMatcher?: CredentialsMatcher;
  /** With neither `tables` nor `queries`, the realm reads the tables of the ready-made entities. */
  tables?: AccountTables;
  queries?: AccountQueries;
  /** Stores an argon2id hash after a login on a weaker one. With `queries`, name the table and columns. Default false. */
  upgradeHashes?: boolean | { table: string; username?: string; password?: string };
  /** Also grants to subjects that another realm authenticated. Default false. */
  authorizesOtherRealms?: boolean;
  /** The account of a principal that is not a string, or `undefined` for none. Default: its `username` property. */
  usernameOf?: (principal: Exclude<Principal, string>) => string | undefined;
}

// Drivers look for `?` and `:name` even between quotes.
const aColumn = mustBe('a column name without ? or :', (name) => typeof name === 'string' && /^[^?:\0]+$/.test(name));
const aTable = mustBe(
  'a name such as users or auth.users, without ? or :',
  (name) => typeof name === 'string' && /^[^?:.\0]+(\.[^?:.\0]+)?$/.test(name),
);

function requiring(keys: string[], checks: Record<string, OptionCheck>): OptionCheck {
  return (value, path) => {
    shape(checks)(value, path);
    const missing = keys.find((key) => (value as Record<string, unknown>)[key] === undefined);
    if (missing) throw new ConfigurationError(`The option ${path}.${missing} is required.`);
  };
}

function tableWith(required: string[], optional: string[] = []): OptionCheck {
  const columns = Object.fromEntries([...required, ...optional].map((key) => [key, aColumn]));
  return requiring(['table', ...required], { table: aTable, ...columns });
}

const QUOTES_AND_COMMENTS = /'[^']*'|"[^"]*"|`[^`]*`|--.*|\/\*[^]*?\*\//g;

/** MySQL's driver pastes a quoted value over each placeholder, so one inside quotes would let a name out of them. */
function aQueryWith(placeholder: string): OptionCheck {
  return (sql, path) => {
    aText(sql, path);
    const text = sql as string;
    const count = (within: string): number => within.split(placeholder).length - 1;
    if (count(text) === 0 || text.includes('?')) {
      throw new ConfigurationError(`The option ${path} must take its parameter as ${placeholder}, and hold no ?.`);
    }
    if (count(text.replace(QUOTES_AND_COMMENTS, ' ')) !== count(text)) {
      throw new ConfigurationError(`The option ${path} must keep ${placeholder} out of quotes and comments.`);
    }
  };
}

const checkShape = shape({
  name: aText,
  credentialsMatcher: withMethods('matches'),
  tables: requiring(['users'], {
    users: tableWith([], ['id', 'username', 'password', 'salt', 'locked', 'disabled', 'enabled', 'credentialsExpired']),
    roles: tableWith([], ['id', 'name']),
    permissions: tableWith([], ['id', 'name']),
    userRoles: tableWith(['user', 'role']),
    rolePermissions: tableWith(['role', 'permission']),
    userPermissions: tableWith(['user', 'permission']),
  }),
  queries: requiring(['account'], {
    account: aQueryWith(':username'),
    roles: aQueryWith(':username'),
    permissions: aQueryWith(':username'),
    rolePermissions: aQueryWith(':...roles'),
  }),
  upgradeHashes: switchOr(tableWith([], ['username', 'password'])),
  authorizesOtherRealms: aBoolean,
  usernameOf: aFunction,
});

export function checkRealmOptions(options: TypeOrmRealmOptions): void {
  checkShape(options, 'TypeOrmRealm');
  const { tables, queries, upgradeHashes } = options;
  if (tables && queries) throw new ConfigurationError('TypeOrmRealm takes the option tables or queries, not both.');
  if (queries && upgradeHashes === true) {
    throw new ConfigurationError(
      'With queries, the option TypeOrmRealm.upgradeHashes must be { table, username, password }.',
    );
  }
  if ((tables?.roles ?? tables?.rolePermissions) && !tables?.userRoles) {
    throw new ConfigurationError('The option TypeOrmRealm.tables.userRoles is required, to link users to roles.');
  }
  if (tables?.permissions && !tables.rolePermissions && !tables.userPermissions) {
    throw new ConfigurationError(
      'The option TypeOrmRealm.tables.permissions needs rolePermissions or userPermissions.',
    );
  }
}
