import { type BerReader, Control, ResultCodeError } from 'ldapts';

/** `'disabled'` and `'expired'` mean that the password was right. */
export type BindVerdict = 'accepted' | 'refused' | 'disabled' | 'expired';

const INVALID_CREDENTIALS = 49;
/** Constraint violation, no such object, invalid DN, no password to bind with, unwilling: other ways to say no. */
const REFUSALS = [INVALID_CREDENTIALS, 19, 32, 34, 48, 53];

// Both kinds of directory tell of a lockout whatever the password, so it stays a plain refusal.

/** The reasons that Active Directory gives only for the right password. */
const WINDOWS_REASONS = new Map<string | undefined, BindVerdict>([
  ['532', 'expired'],
  ['533', 'disabled'],
  ['701', 'disabled'],
  ['773', 'expired'],
]);
const POLICY_ERRORS = { passwordExpired: 0, changeAfterReset: 2 };
const POLICY_ERROR_TAG = 0x81;

/** Asks for the password policy's word on a bind. ldapts parses the answer into the control that was sent. */
export class PasswordPolicyControl extends Control {
  error: number | undefined;

  constructor() {
    super('1.3.6.1.4.1.42.2.27.8.5.1');
  }

  /** The error is the value's last element, and one byte long. A warning before it is skipped whole. */
  protected override parseControl({ buffer }: BerReader): void {
    for (let at = 2; at < buffer.length; at += 2 + buffer.readUInt8(at + 1)) {
      if (buffer[at] === POLICY_ERROR_TAG) this.error = buffer[at + 2];
    }
  }
}

/** Throws what is no verdict on the password, such as a busy server or one that demands TLS. */
export async function verdictOf(bind: Promise<void>, policy: PasswordPolicyControl): Promise<BindVerdict> {
  try {
    await bind;
    return policy.error === POLICY_ERRORS.changeAfterReset ? 'expired' : 'accepted';
  } catch (error) {
    if (!(error instanceof ResultCodeError) || !REFUSALS.includes(error.code)) throw error;
    if (error.code !== INVALID_CREDENTIALS) return 'refused';
    if (policy.error === POLICY_ERRORS.passwordExpired) return 'expired';
    return WINDOWS_REASONS.get(/AcceptSecurityContext error, data (\w+)/.exec(error.message)?.[1]) ?? 'refused';
  }
}
