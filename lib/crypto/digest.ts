import { hash } from 'node:crypto';
import { mustBe, oneOf, type OptionCheck, shape } from '../errors/option-checks';
import { ConfigurationError } from '../errors/system.errors';
import { isTextOrBytes, type TextOrBytes } from './bytes';
import { repeatDigestInWorker } from './digest.worker';
import { queueHashing } from './hashing-queue';

export interface DigestOptions {
  /** MD5, SHA-1, SHA-256, SHA-384 or SHA-512, in any letter case, with or without the hyphen. */
  algorithm: string;
  /** Default 1, at most 5,000,000. */
  iterations?: number;
  /** Goes before the password in the first round. A string counts as its UTF-8 bytes. */
  salt?: string | Uint8Array;
  /** Default `'hex'`. */
  encoding?: 'hex' | 'base64';
}

export const DIGEST_BYTES = { md5: 16, sha1: 20, sha256: 32, sha384: 48, sha512: 64 };
export type DigestAlgorithm = keyof typeof DIGEST_BYTES;

export interface DigestRecipe {
  algorithm: DigestAlgorithm;
  iterations: number;
  salt: TextOrBytes;
}

export const MAX_ITERATIONS = 5_000_000;
/** So few rounds cost the event loop less than a message to a worker does. */
const MAX_INLINE_ITERATIONS = 16;

export function findAlgorithm(name: unknown): DigestAlgorithm | undefined {
  if (typeof name !== 'string') return undefined;
  const plain = name.toLowerCase().replace(/[-_ ]/g, '');
  if (plain === 'sha') return 'sha1';
  return Object.hasOwn(DIGEST_BYTES, plain) ? (plain as DigestAlgorithm) : undefined;
}

export const DIGEST_CHECKS: Record<string, OptionCheck> = {
  algorithm: () => {},
  iterations: mustBe(
    `a whole number from 1 to ${MAX_ITERATIONS}`,
    (value) => Number.isInteger(value) && (value as number) >= 1 && (value as number) <= MAX_ITERATIONS,
  ),
  salt: mustBe('a string or a Buffer', isTextOrBytes),
  encoding: oneOf('hex', 'base64'),
};

export function toRecipe(options: DigestOptions, path: string, checks = DIGEST_CHECKS): DigestRecipe {
  shape(checks)(options, path);
  const algorithm = findAlgorithm(options.algorithm);
  if (!algorithm) {
    throw new ConfigurationError(`The option ${path}.algorithm must be MD5, SHA-1, SHA-256, SHA-384 or SHA-512.`);
  }
  return { algorithm, iterations: options.iterations ?? 1, salt: options.salt ?? '' };
}

export async function digestBytes(
  password: TextOrBytes,
  { algorithm, iterations, salt }: DigestRecipe,
): Promise<Buffer> {
  let state = hash(algorithm, Buffer.concat([Buffer.from(salt), Buffer.from(password)]), 'buffer');
  if (iterations > MAX_INLINE_ITERATIONS) {
    return queueHashing(() => repeatDigestInWorker(algorithm, state, iterations - 1));
  }
  for (let round = 1; round < iterations; round++) state = hash(algorithm, state, 'buffer');
  return state;
}

/** The value that a `HashedCredentialsMatcher` with these options accepts. For new accounts, use `PasswordService`. */
export async function digest(password: string, options: DigestOptions): Promise<string> {
  const recipe = toRecipe(options, 'digest');
  if (typeof password !== 'string') throw new ConfigurationError('digest() takes the password as a string.');
  return (await digestBytes(password, recipe)).toString(options.encoding ?? 'hex');
}
