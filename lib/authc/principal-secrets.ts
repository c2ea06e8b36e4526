import { isRecord } from '../errors/option-checks';

const SECRET_NAME = /pass|pwd|hash|secret|credential|token/i;
const PASSWORD_HASH = /^\$(?:argon2(?:id|i|d)|2[abxy]|shiro[12])\$\S{20,}\s*$/;
const ENCODED_DIGEST = /^[\w+/=\r\n-]{22,}$/;
const MIN_DIGEST_BYTES = 16;

/**
 * Tells the properties that must stay out of a principal: any password hash, and the account's `credentials`, as text
 * or bytes, in hex or base64. A plain password counts only under a name like one, since it may equal the user's name.
 */
export function secretDetector(credentials: unknown): (name: string, value: unknown) => boolean {
  const secret = bytesOf(credentials);
  const spellings = secret ? spellingsOf(secret) : [];
  const isDigest =
    secret !== undefined &&
    (typeof credentials === 'string' ? ENCODED_DIGEST.test(textOf(secret)) : secret.length >= MIN_DIGEST_BYTES);
  return (name, value) => {
    if (value === credentials && SECRET_NAME.test(name)) return true;
    const bytes = bytesOf(value);
    if (!bytes) return false;
    if (PASSWORD_HASH.test(textOf(bytes))) return true;
    if (!secret || !(isDigest || SECRET_NAME.test(name))) return false;
    return spellings.includes(textOf(bytes)) || spellingsOf(bytes).includes(textOf(secret));
  };
}

function bytesOf(value: unknown): Buffer | undefined {
  if (typeof value === 'string') return Buffer.from(value);
  if (ArrayBuffer.isView(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  // A Buffer that has been through JSON already.
  return isRecord(value) && value.type === 'Buffer' && Array.isArray(value.data) ? Buffer.from(value.data) : undefined;
}

/** One character for each byte, less the padding of a CHAR column. */
function textOf(bytes: Buffer): string {
  return bytes.toString('latin1').trimEnd();
}

function spellingsOf(bytes: Buffer): string[] {
  const hex = bytes.toString('hex');
  return [textOf(bytes), hex, hex.toUpperCase(), bytes.toString('base64'), bytes.toString('base64url')];
}
