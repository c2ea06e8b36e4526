// What an entry says of its account, under OpenLDAP's password policy and in Active Directory.
import type { Entry } from './entry';

export const STATE_ATTRIBUTES = [
  'entryUUID',
  'nsUniqueId',
  'objectGUID',
  'pwdAccountLockedTime',
  'pwdReset',
  'pwdStartTime',
  'pwdEndTime',
  'userAccountControl',
  'msDS-User-Account-Control-Computed',
  'accountExpires',
];

const LOCKED_BY_ADMINISTRATOR = '000001010000Z';
const TIME = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)?(\d\d)?(?:[.,]\d+)?(?:Z|([+-]\d\d)(\d\d)?)$/;
const FLAGS = { disabled: 0x2, lockedOut: 0x10, passwordExpired: 0x80_0000 };
/** `accountExpires` counts tenths of a microsecond from 1601. */
const TICKS_PER_MS = 10_000;
const TICKS_START = Date.UTC(1601, 0, 1);

/** What tells an entry from a later one of the same name. */
export function entryIdOf(entry: Entry): string {
  return entry.text('entryUUID') ?? entry.text('nsUniqueId') ?? entry.bytes('objectGUID')?.toString('hex') ?? entry.dn;
}

/** Switched off by an administrator, or outside the days for which it is valid. */
export function isDisabled(entry: Entry): boolean {
  const expires = Number(entry.text('accountExpires'));
  return (
    entry.text('pwdAccountLockedTime') === LOCKED_BY_ADMINISTRATOR ||
    !(timeOf(entry.text('pwdStartTime'), -Infinity) <= Date.now()) ||
    !(timeOf(entry.text('pwdEndTime'), Infinity) > Date.now()) ||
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

/** Of LDAP's GeneralizedTime, and `NaN` if it cannot be read. */
function timeOf(text: string | undefined, otherwise: number): number {
  if (text === undefined) return otherwise;
  const [, year, month, day, hour, minute = '00', second = '00', zone, zoneMinutes = '00'] = TIME.exec(text) ?? [];
  return Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}${zone ? `${zone}:${zoneMinutes}` : 'Z'}`);
}
