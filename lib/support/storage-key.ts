import { hash } from 'node:crypto';

/** 43 base64url characters that stand for `text`, so that neither a secret nor a user's text becomes a key. */
export function storageKey(text: string): string {
  return hash('sha256', text, 'base64url');
}
