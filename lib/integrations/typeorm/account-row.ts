import { isUint8Array } from 'node:util/types';
import { toText } from '../../crypto/bytes';
import { ConfigurationError } from '../../errors/system.errors';
import type { AuthenticationInfo } from '../../realm/realm';
import type { Row } from './sql-database';

const YES = new Set(['1', '\x01', 't', 'true', 'y', 'yes']);
const NO = new Set(['0', '\x00', 'f', 'false', 'n', 'no', '']);

/** Text from whichever type a driver gives. NULL is the empty string. */
export function textOf(value: unknown): string {
  if (value == null) return '';
  if (isUint8Array(value)) return toText(value);
  if (typeof value === 'string') return value;
  return typeof value === 'bigint' ? String(value) : JSON.stringify(value);
}

/** Databases change the case of an alias, so `credentials_expired` and `credentialsExpired` are one name. */
export function columnsOf(row: Row, query: string, required: string[]): Map<string, unknown> {
  const columns = new Map(Object.entries(row).map(([name, value]) => [name.toLowerCase().replaceAll('_', ''), value]));
  const missing = required.find((name) => !columns.has(name));
  if (missing)
    throw new ConfigurationError(`The option TypeOrmRealm.queries.${query} must select a column AS ${missing}.`);
  return columns;
}

/** A flag whose value is neither a yes nor a no keeps the account out. */
export function toAccount(row: Row): AuthenticationInfo<string> {
  const columns = columnsOf(row, 'account', ['username', 'password']);
  const flag = (name: string): string => textOf(columns.get(name)).trim().toLowerCase();
  const secret = (name: string): string | Uint8Array | null => {
    const value = columns.get(name);
    if (value == null) return null;
    return isUint8Array(value) ? value : textOf(value);
  };
  return {
    principal: textOf(columns.get('username')),
    credentials: secret('password'),
    salt: secret('salt'),
    locked: !NO.has(flag('locked')),
    disabled: !NO.has(flag('disabled')) || (columns.has('enabled') && !YES.has(flag('enabled'))),
    credentialsExpired: !NO.has(flag('credentialsexpired')),
  };
}
