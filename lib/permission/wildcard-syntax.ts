import { InvalidPermissionError } from './invalid-permission.error';

/** What stands between two colons: one word, `ANY`, or a list of at least two words. */
export type Part = string | ReadonlySet<string>;

export interface Grant {
  /** As it was written. */
  readonly text: string;
  /** Without the wildcards at the end, which change nothing. */
  readonly parts: readonly Part[];
}

export const ANY = '*';
export const MAX_LENGTH = 65_536;
export const MAX_PARTS = 256;

/** As Java trims: every character up to the space, and no other white space. */
export function trim(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && text.charCodeAt(start) <= 0x20) start++;
  while (end > start && text.charCodeAt(end - 1) <= 0x20) end--;
  return text.slice(start, end);
}

/** As Java splits: empty items at the end are dropped, unless there was nothing to split at. */
function split(text: string, divider: string): string[] {
  const items = text.split(divider);
  if (items.length > 1) while (items.at(-1) === '') items.pop();
  return items;
}

export function parseParts(text: string, caseSensitive = false): Part[] {
  if (typeof text !== 'string') throw new InvalidPermissionError(text, 'is not a string');
  if (text.length > MAX_LENGTH) throw new InvalidPermissionError(text, `is longer than ${MAX_LENGTH} characters`);
  const cleaned = caseSensitive ? trim(text) : trim(text).toLowerCase();
  if (cleaned === '') throw new InvalidPermissionError(text, 'is empty');
  const parts = split(cleaned, ':');
  if (parts.length === 0) throw new InvalidPermissionError(text, 'has nothing but colons');
  if (parts.length > MAX_PARTS) throw new InvalidPermissionError(text, `has more than ${MAX_PARTS} parts`);
  return parts.map((part) => (part.includes(',') ? parseList(part, text) : part));
}

function parseList(list: string, whole: string): Part {
  const words = new Set(split(list, ','));
  const [first] = words;
  if (first === undefined) throw new InvalidPermissionError(whole, 'has a part with nothing but commas');
  // Beside a wildcard, other words neither give nor ask for anything more.
  if (words.has(ANY)) return ANY;
  return words.size === 1 ? first : words;
}

export function toGrant(text: string, parts: readonly Part[]): Grant {
  return { text, parts: parts.slice(0, parts.findLastIndex((part) => part !== ANY) + 1) };
}

export function isList(part: Part): boolean {
  return typeof part !== 'string';
}

export function wordsOf(part: Part): Iterable<string> {
  return typeof part === 'string' ? [part] : part;
}

/** A part that is left out stands for everything, on either side. */
export function partImplies(granted: Part = ANY, wanted: Part = ANY): boolean {
  if (typeof granted === 'string') return granted === ANY || granted === wanted;
  if (typeof wanted === 'string') return granted.has(wanted);
  for (const word of wanted) if (!granted.has(word)) return false;
  return true;
}

export function partsImply(granted: readonly Part[], wanted: readonly Part[]): boolean {
  for (let at = 0; at < granted.length; at++) if (!partImplies(granted[at], wanted[at])) return false;
  return true;
}

/** Is there a word that both stand for? */
export function partOverlaps(a: Part = ANY, b: Part = ANY): boolean {
  if (a === ANY || b === ANY) return true;
  if (typeof a === 'string') return typeof b === 'string' ? a === b : b.has(a);
  for (const word of wordsOf(b)) if (a.has(word)) return true;
  return false;
}

export function partsOverlap(a: readonly Part[], b: readonly Part[]): boolean {
  for (let at = 0; at < a.length; at++) if (!partOverlaps(a[at], b[at])) return false;
  return true;
}
