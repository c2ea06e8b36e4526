import { fitsTrie } from '../../permission/grant-index';
import { type Grant, isList } from '../../permission/wildcard-syntax';
import type { ReadRule } from '../../permission/rules/read-rules';

// Estimates of the heap, on the high side. `npm run bench -- crowd` holds them against the real one.

const STRING = 40;

/** With the object and the array that hold them. */
export function bytesOfGrant({ text, parts }: Grant): number {
  let bytes = 112 + 3 * bytesOfText(text);
  for (const part of parts) bytes += typeof part === 'string' ? STRING : 200 + part.size * (STRING + 40);
  return bytes;
}

/** Each word of a user's own grant with a list is in one index of lists, or in two. */
export function bytesInListIndex(grant: Grant): number {
  if (!grant.parts.some(isList)) return 0;
  const words = grant.parts.reduce((sum, part) => sum + (typeof part === 'string' ? 1 : part.size), 0);
  return words * (fitsTrie(grant) ? 130 : 260);
}

/** Its condition is kept three times: as a tree, as functions and as JSON. */
export function bytesOfRule(rule: ReadRule): number {
  return bytesOfGrant(rule) + 400 + 120 * rule.values + 20 * bytesOfText(rule.json ?? '');
}

export function bytesOfText(text: string): number {
  return /[\u0100-\uffff]/.test(text) ? 2 * text.length : text.length;
}
