import { ANY, MAX_PARTS, type Part } from './wildcard-syntax';

export const COLON = 0x3a;
const SPACE = 0x20;
const COMMA = 0x2c;
const TILDE = 0x7e;

/** Random, so that nobody can prepare words that collide. */
const SEED = (Math.random() * 2 ** 30) | 0;

export function mix(hash: number, code: number): number {
  const mixed = Math.imul(hash ^ code, 0x9e3779b1);
  return mixed ^ (mixed >>> 15);
}

/** For A to Z only. */
export function toLower(code: number): number {
  return code >= 0x41 && code <= 0x5a ? code + 0x20 : code;
}

export function hashOf(word: string): number {
  let hash = SEED;
  for (let index = 0; index < word.length; index++) hash = mix(hash, word.charCodeAt(index));
  return hash;
}

/** Where each part of the text last scanned ends, and the hash of its lower case. Reused, to allocate nothing. */
export const partEnds = new Int32Array(MAX_PARTS);
export const partHashes = new Int32Array(MAX_PARTS);

/** The number of parts, or 0 for a text that parsing might refuse, or change in more than the case of A to Z. */
export function scanParts(text: string): number {
  const { length } = text;
  if (length === 0 || length > MAX_PARTS || text.charCodeAt(length - 1) === COLON) return 0;
  let count = 0;
  let hash = SEED;
  for (let index = 0; index < length; index++) {
    const code = text.charCodeAt(index);
    if (code === COLON) {
      partEnds[count] = index;
      partHashes[count++] = hash;
      hash = SEED;
    } else if (code <= SPACE || code > TILDE || code === COMMA) {
      return 0;
    } else {
      hash = mix(hash, toLower(code));
    }
  }
  partEnds[count] = length;
  partHashes[count] = hash;
  return count + 1;
}

/** `partsImply` without parsing, for the text that `scanParts` has just found `count` parts in. */
export function impliesScanned(granted: readonly Part[], wanted: string, count: number): boolean {
  for (let position = 0; position < granted.length; position++) {
    const part = granted[position]!;
    if (part === ANY) continue;
    if (position >= count) return false;
    const start = position === 0 ? 0 : partEnds[position - 1]! + 1;
    const end = partEnds[position]!;
    const fits =
      typeof part === 'string' ? isWordAt(part, wanted, start, end) : part.has(wanted.slice(start, end).toLowerCase());
    if (!fits) return false;
  }
  return true;
}

function isWordAt(word: string, text: string, start: number, end: number): boolean {
  if (word.length !== end - start) return false;
  for (let index = 0; index < word.length; index++) {
    if (word.charCodeAt(index) !== toLower(text.charCodeAt(start + index))) return false;
  }
  return true;
}
