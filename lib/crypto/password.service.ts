import { hash as hashArgon2id } from '@node-rs/argon2';
import { aCount, shape } from '../errors/option-checks';
import { ConfigurationError, InvalidRequestError } from '../errors/system.errors';
import { type Argon2Cost, brokenArgon2Limit } from './argon2-cost';
import { queueHashing } from './hashing-queue';
import { parseStoredHash, type StoredHash } from './stored-hash';
import { verifyHash } from './verify-hash';

export interface PasswordServiceOptions {
  /** KiB of memory per hash. Default 19,456 (19 MiB). */
  memoryCost?: number;
  /** Passes over that memory. Default 2. */
  timeCost?: number;
  /** Lanes. Default 1. */
  parallelism?: number;
}

export const MAX_PASSWORD_LENGTH = 1024;

export function isUsablePassword(value: unknown): value is string {
  return typeof value === 'string' && value !== '' && value.length <= MAX_PASSWORD_LENGTH;
}

const checkOptions = shape({ memoryCost: aCount, timeCost: aCount, parallelism: aCount });

/** Hashes with argon2id. Verifies argon2, bcrypt, and Shiro's `$shiro1$` and `$shiro2$`. */
export class PasswordService {
  private readonly cost: Argon2Cost;

  constructor(options: PasswordServiceOptions = {}) {
    checkOptions(options, 'PasswordService');
    const { memoryCost = 19_456, timeCost = 2, parallelism = 1 } = options;
    this.cost = { memoryCost, timeCost, parallelism };
    const broken = brokenArgon2Limit(this.cost);
    if (broken) throw new ConfigurationError(`The option PasswordService.${broken}.`);
  }

  /** A password that `login()` would never take is an `InvalidRequestError`. */
  async hash(password: string): Promise<string> {
    if (!isUsablePassword(password)) {
      throw new InvalidRequestError(`A password must be a string of 1 to ${MAX_PASSWORD_LENGTH} characters.`);
    }
    return queueHashing(() => hashArgon2id(password, this.cost));
  }

  /** A `stored` value in no known format is a `CryptoError`, and is never compared as plain text. */
  async verify(password: string, stored: string): Promise<boolean> {
    const hash = parseStoredHash(stored);
    return isUsablePassword(password) && verifyHash(password, hash);
  }

  /** False only for an argon2id hash with at least this service's memory, and at least its memory times passes. */
  needsRehash(stored: string): boolean {
    let hash: StoredHash;
    try {
      hash = parseStoredHash(stored);
    } catch {
      return true;
    }
    if (hash.scheme !== 'argon2' || hash.variant !== 'argon2id' || hash.version !== 19) return true;
    const { memoryCost, timeCost } = this.cost;
    return hash.memoryCost < memoryCost || hash.memoryCost * hash.timeCost < memoryCost * timeCost;
  }
}
