import type { Grant } from '../../permission/wildcard-syntax';

// Estimates of the heap, on the high side. `npm run bench -- crowd` holds them against the real one.

const STRING = 40;

/** With the object and the array that hold them. The words of a list are also in an index of lists. */
export function bytesOfGrant({ text, parts }: Grant): number {
  let bytes = 112 + 3 * bytesOfText(text);
  for (const part of parts) bytes += typeof part === 'string' ? STRING : 200 + part.size * 500;
  return bytes;
}

export function bytesOfText(text: string): number {
  return /[\u0100-\uffff]/.test(text) ? 2 * text.length : text.length;
}
