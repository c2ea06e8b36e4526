import { isTimeToYield, type Steps } from './steps';
import { ANY, type Grant, wordsOf } from './wildcard-syntax';
import { hashOf } from './word-hash';

/**
 * A trie in one array of numbers. As objects and maps, 100,000 grants spread over so much memory that a check spends
 * most of its time waiting for it.
 *
 * A node is `NONE`, a grant's index `i` written as `~i`, or the offset of a branch. A grant ends its path, since it
 * implies all that is longer. A branch is a header and then a hash table of its words, with linear probing.
 */
export interface PackedTrie {
  root: number;
  cells: Int32Array;
  /** Every word once, each followed by a colon. */
  words: string;
}

export const NONE = 0;

// The header of a branch: where `*` leads, and the number of slots less one.
export const ANY_CHILD = 0;
export const SLOT_MASK = 1;
const HEADER_SIZE = 2;

// A slot: where its word leads, the word's hash, and the word's offset in `words`.
export const CHILD = 0;
export const HASH = 1;
export const WORD = 2;
const SLOT_SIZE = 3;

export function slotAt(branch: number, index: number): number {
  return branch + HEADER_SIZE + index * SLOT_SIZE;
}

/** A branch by its words, `*` among them, or a grant's index. */
type Draft = Map<string, Draft> | number;

/** A grant with lists takes one path for each choice of words. */
export function* packTrie(grants: readonly Grant[]): Steps<PackedTrie> {
  let top: Draft | undefined;
  for (const [index, grant] of grants.entries()) {
    top = insert(top, grant, index, 0);
    yield;
  }

  // Zeros, which are NONE.
  let cells = new Int32Array(16);
  let used = 1;
  const words: string[] = [];
  const offsets = new Map<string, number>();
  let wordsLength = 0;
  const unfilled: [branch: number, draft: Map<string, Draft>][] = [];

  const offsetOf = (word: string): number => {
    if (!offsets.has(word)) {
      offsets.set(word, wordsLength);
      words.push(word);
      wordsLength += word.length + 1;
    }
    return offsets.get(word)!;
  };

  const nodeFor = (draft: Draft | undefined): number => {
    if (draft === undefined) return NONE;
    if (typeof draft === 'number') return ~draft;
    const branch = used;
    // One slot at least stays empty, which ends every probe.
    const slots = 2 ** Math.ceil(Math.log2(draft.size * 1.5));
    used = slotAt(branch, slots);
    if (used > cells.length) {
      const larger = new Int32Array(2 * used);
      larger.set(cells);
      cells = larger;
    }
    cells[branch + SLOT_MASK] = slots - 1;
    unfilled.push([branch, draft]);
    return branch;
  };

  const root = nodeFor(top);
  let turn = 0;
  while (unfilled.length > 0) {
    const [branch, draft] = unfilled.pop()!;
    const mask = cells[branch + SLOT_MASK]!;
    // Not in one statement, since `nodeFor` may replace `cells`.
    const anyNode = nodeFor(draft.get(ANY));
    cells[branch + ANY_CHILD] = anyNode;
    for (const [word, child] of draft) {
      if (isTimeToYield(turn++)) yield;
      if (word === ANY) continue;
      const node = nodeFor(child);
      const hash = hashOf(word);
      let index = hash & mask;
      while (cells[slotAt(branch, index) + CHILD] !== NONE) index = (index + 1) & mask;
      const slot = slotAt(branch, index);
      cells[slot + HASH] = hash;
      cells[slot + WORD] = offsetOf(word);
      cells[slot + CHILD] = node;
    }
  }
  yield;
  return { root, cells: cells.slice(0, used), words: words.concat('').join(':') };
}

function insert(draft: Draft | undefined, grant: Grant, index: number, depth: number): Draft {
  if (typeof draft === 'number') return draft;
  const part = grant.parts[depth];
  if (part === undefined) return index;
  const branch = draft ?? new Map<string, Draft>();
  for (const word of wordsOf(part)) branch.set(word, insert(branch.get(word), grant, index, depth + 1));
  return branch;
}
