// What an entry says of its account, under OpenLDAP's password policy and in Active Directory.
import type { Entry } from './entry';

export const STATE_ATTRIBUTES = [
  'entryUUID',
  'nsUniqueId',
  'objectGUID',
  'pwdAccountLockedTime',
  'pwdReset',
  'userAccountControl',
  'msDS-User-Account-Control-Computed',
  'accountExpires',
];

const LOCKED_BY_ADMINISTRATOR = '000001010000Z';
const FLAGS = { disabled: 0x2, lockedOut: 0x10, passwordExpired: 0x80_0000 };
/** `accountExpires` counts tenths of a microsecond from 1601. */
const TICKS_PER_MS = 10_000;
const TICKS_START = Date.UTC(1601, 0, 1);

/** What tells an entry from a later one of the same name. */
export function entryIdOf(entry: Entry): string {
  return entry.text('entryUUID') ?? entry.text('nsUniqueId') ?? entry.bytes('objectGUID')?.toString('hex') ?? entry.dn;
}

/** Switched off by an administrator, or past its last day. */
export function isDisabled(entry: Entry): boolean {
  const expires = Number(entry.text('accountExpires'));
  return (
    entry.text('pwdAccountLockedTime') === LOCKED_BY_ADMINISTRATOR ||
    (Number(entry.text('userAccountControl')) & FLAGS.disabled) !== 0 ||
    (expires > 0 && TICKS_START + expires / TICKS_PER_MS <= Date.now())
  );
}

/** Locked out, or in need of a new password. */
export function isSuspended(entry: Entry): boolean {
  return (
    entry.text('pwdAccountLockedTime') !== undefined ||
    entry.text('pwdReset') === 'TRUE' ||
    (Number(entry.text('msDS-User-Account-Control-Computed')) & (FLAGS.lockedOut | FLAGS.passwordExpired)) !== 0
  );
}
