import { CryptoError } from '../errors/system.errors';
import { type Argon2Cost, brokenArgon2Limit } from './argon2-cost';
import { decodeBase64, type TextOrBytes } from './bytes';
import { DIGEST_BYTES, type DigestRecipe, findAlgorithm, MAX_ITERATIONS } from './digest';

export interface DigestHash extends DigestRecipe {
  scheme: 'digest';
  /** What to digest in place of the password, where a recipe mixes more into it. */
  input?: TextOrBytes;
  expected: Uint8Array;
}

export interface Argon2Hash extends Argon2Cost {
  scheme: 'argon2';
  variant: 'argon2d' | 'argon2i' | 'argon2id';
  version: 16 | 19;
  salt: Uint8Array;
  expected: Uint8Array;
}

export interface BcryptHash {
  scheme: 'bcrypt';
  cost: number;
  /** From `$2` on. */
  text: string;
}

export type StoredHash = DigestHash | Argon2Hash | BcryptHash;

const MAX_LENGTH = 1024;
const MIN_BCRYPT_COST = 4;
const MAX_BCRYPT_COST = 16;
const MIN_ARGON2_SALT_BYTES = 8;
const MIN_ARGON2_HASH_BYTES = 12;

const HASH_PREFIX =
  /^\s*(\$(shiro\d|argon2\w*|2[a-z]?|[1567y]|apr1|scrypt|pbkdf2[\w-]*)\$|\{(bcrypt|argon2|scrypt|pbkdf2|s?sha\d*|s?md5)[^}]*\})/i;
const SHIRO1 = /^\$shiro1\$([^$]+)\$(\d+)\$([^$]*)\$([^$]+)$/;
const ARGON2 = /^\$(argon2(?:id|i|d))(?:\$v=(16|19))?\$([mtp]=\d+,[mtp]=\d+,[mtp]=\d+)\$([^$]+)\$([^$]+)$/;
const BCRYPT = /^\$2[aby]\$(\d\d)\$[./A-Za-z0-9]{53}$/;

/** True as well for a damaged hash and for common formats that we cannot verify: neither may pass as a plain password. */
export function looksLikeHash(text: string): boolean {
  return HASH_PREFIX.test(text);
}

/** Does no hashing. Its errors never quote the value, which may be a plain password. */
export function parseStoredHash(text: string): StoredHash {
  if (typeof text !== 'string') throw unreadable('is not a string');
  if (text.length > MAX_LENGTH) throw unreadable(`is longer than ${MAX_LENGTH} characters`);
  // A CHAR column pads its values with spaces.
  const hash = text.trimEnd().replace(/^\$shiro2(?=\$(argon2|2))/, '');
  if (hash.startsWith('$shiro1$')) return parseShiro1(hash);
  if (hash.startsWith('$argon2')) return parseArgon2(hash);
  if (/^\$2[aby]\$/.test(hash)) return parseBcrypt(hash);
  throw unreadable(
    'is in no known format (argon2, bcrypt, $shiro1$ or $shiro2$). ' +
      'Store the result of PasswordService.hash(), or use HashedCredentialsMatcher for bare digests',
  );
}

function parseShiro1(text: string): DigestHash {
  const [, name, rounds, saltText = '', digestText = ''] = SHIRO1.exec(text) ?? [];
  if (!name) throw damaged('$shiro1$');
  const algorithm = findAlgorithm(name);
  if (!algorithm) throw unreadable('names an algorithm other than MD5, SHA-1, SHA-256, SHA-384 or SHA-512');
  const iterations = Number(rounds);
  if (iterations < 1 || iterations > MAX_ITERATIONS) throw pastLimit(`iterations must be from 1 to ${MAX_ITERATIONS}`);
  const salt = decodeBase64(saltText);
  const expected = decodeBase64(digestText);
  if (!salt || expected?.length !== DIGEST_BYTES[algorithm]) throw damaged('$shiro1$');
  return { scheme: 'digest', algorithm, iterations, salt, expected };
}

function parseArgon2(text: string): Argon2Hash {
  const [, variant, version, parameters = '', saltText = '', hashText = ''] = ARGON2.exec(text) ?? [];
  // Shiro writes t, m, p, and everyone else m, t, p.
  const [memoryCost, timeCost, parallelism] = [/m=(\d+)/, /t=(\d+)/, /p=(\d+)/].map((it) => it.exec(parameters)?.[1]);
  const salt = decodeBase64(saltText);
  const expected = decodeBase64(hashText);
  if (!memoryCost || !timeCost || !parallelism || !salt || !expected) throw damaged('argon2');
  const cost = { memoryCost: Number(memoryCost), timeCost: Number(timeCost), parallelism: Number(parallelism) };
  const broken = brokenArgon2Limit(cost);
  if (broken) throw pastLimit(broken);
  if (salt.length < MIN_ARGON2_SALT_BYTES || expected.length < MIN_ARGON2_HASH_BYTES) throw damaged('argon2');
  return {
    scheme: 'argon2',
    variant: variant as Argon2Hash['variant'],
    version: version === '19' ? 19 : 16,
    ...cost,
    salt,
    expected,
  };
}

function parseBcrypt(text: string): BcryptHash {
  const match = BCRYPT.exec(text);
  if (!match) throw damaged('bcrypt');
  const cost = Number(match[1]);
  if (cost < MIN_BCRYPT_COST || cost > MAX_BCRYPT_COST) {
    throw pastLimit(`the bcrypt cost must be from ${MIN_BCRYPT_COST} to ${MAX_BCRYPT_COST}`);
  }
  return { scheme: 'bcrypt', cost, text };
}

function unreadable(problem: string): CryptoError {
  return new CryptoError(`The stored password hash ${problem}.`);
}

function damaged(format: string): CryptoError {
  return unreadable(`starts like ${format} but is malformed. A narrow column may have cut it short`);
}

function pastLimit(limit: string): CryptoError {
  return unreadable(`is past a limit: ${limit}`);
}
