import { randomBytes } from 'node:crypto';
import { ConfigurationError } from '../errors/system.errors';

const MAX_BYTES = 1024;

/** Random bytes as hex: two characters a byte. */
export function randomSalt(bytes: number = 16): string {
  if (!Number.isInteger(bytes) || bytes < 1 || bytes > MAX_BYTES) {
    throw new ConfigurationError(`randomSalt() takes a whole number of bytes from 1 to ${MAX_BYTES}.`);
  }
  return randomBytes(bytes).toString('hex');
}
