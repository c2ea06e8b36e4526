import { hashRaw } from '@node-rs/argon2';
import { verify as verifyBcrypt } from '@node-rs/bcrypt';
import { constantTimeEqual } from './bytes';
import { digestBytes } from './digest';
import { queueHashing } from './hashing-queue';
import type { Argon2Hash, StoredHash } from './stored-hash';

// The library declares these as const enums, which a file compiled on its own cannot read.
const ARGON2_VARIANTS = { argon2d: 0, argon2i: 1, argon2id: 2 };
const ARGON2_VERSIONS = { 16: 0, 19: 1 };

const BCRYPT_KEY_BYTES = 72;

export async function verifyHash(password: string, hash: StoredHash): Promise<boolean> {
  switch (hash.scheme) {
    case 'digest':
      return constantTimeEqual(await digestBytes(hash.input ?? password, hash), hash.expected);
    case 'argon2':
      return constantTimeEqual(await queueHashing(() => argon2Bytes(password, hash)), hash.expected);
    case 'bcrypt':
      return queueHashing(() => verifyBcrypt(password, hash.text));
  }
}

/**
 * Whether a match shows that `password` is the very one that was hashed. bcrypt reads 72 bytes of the password, a NUL
 * and the password again, so a longer password, or one with a NUL, can match and still be another.
 */
export function matchIsExact(password: string, hash: StoredHash): boolean {
  return hash.scheme !== 'bcrypt' || (Buffer.byteLength(password) < BCRYPT_KEY_BYTES && !password.includes('\0'));
}

function argon2Bytes(password: string, hash: Argon2Hash): Promise<Buffer> {
  const { memoryCost, timeCost, parallelism, salt } = hash;
  return hashRaw(password, {
    algorithm: ARGON2_VARIANTS[hash.variant],
    version: ARGON2_VERSIONS[hash.version],
    outputLen: hash.expected.length,
    memoryCost,
    timeCost,
    parallelism,
    salt,
  });
}
