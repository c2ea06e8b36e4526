import { hash, timingSafeEqual } from 'node:crypto';
import { isUint8Array } from 'node:util/types';

/** A string counts as its UTF-8 bytes. */
export type TextOrBytes = string | Uint8Array;

export function isTextOrBytes(value: unknown): value is TextOrBytes {
  return typeof value === 'string' || isUint8Array(value);
}

export function toText(value: TextOrBytes): string {
  return typeof value === 'string' ? value : Buffer.from(value).toString();
}

/** Compares digests of the two, so that the time tells neither their lengths nor where they differ. */
export function constantTimeEqual(a: TextOrBytes, b: TextOrBytes): boolean {
  return timingSafeEqual(hash('sha256', a, 'buffer'), hash('sha256', b, 'buffer'));
}

// Buffer.from skips what it cannot read, so these two check the text first.

export function decodeHex(text: string): Buffer | undefined {
  return text.length % 2 === 0 && /^[0-9a-f]*$/i.test(text) ? Buffer.from(text, 'hex') : undefined;
}

export function decodeBase64(text: string): Buffer | undefined {
  return /^[\w+/-]*={0,2}$/.test(text) ? Buffer.from(text, 'base64') : undefined;
}
