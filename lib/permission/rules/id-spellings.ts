import { type Part, wordsOf } from '../wildcard-syntax';

const WHOLE_NUMBER = /^\+?(-?\d{1,256})(\.0*)?$/;
const UUID_DIGITS = /^(.{8})(.{4})(.{4})(.{4})(.{12})$/;

/**
 * Adds what a pipe or a database would read each id as: 7 for `07`, and a UUID for its bare digits. An allow of 7 that
 * misses `07` does no harm, but a deny that misses it does.
 */
export function withPlainSpellings(parts: readonly Part[]): readonly Part[] {
  return parts.map((part) => {
    const words = new Set([...wordsOf(part)].flatMap((word) => [word, plainNumber(word), plainUuid(word)]));
    return words.size === 1 ? part : words;
  });
}

function plainUuid(word: string): string {
  const hex = word.replace(/[{}-]/g, '').toLowerCase();
  return /^[\da-f]{32}$/.test(hex) ? hex.replace(UUID_DIGITS, '$1-$2-$3-$4-$5') : word;
}

function plainNumber(word: string): string {
  const digits = WHOLE_NUMBER.exec(word)?.[1];
  if (digits !== undefined) return String(BigInt(digits));
  return word.trim() !== '' && Number.isSafeInteger(Number(word)) ? String(Number(word)) : word;
}
