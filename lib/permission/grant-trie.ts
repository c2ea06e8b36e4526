import { ANY_CHILD, CHILD, HASH, NONE, type PackedTrie, SLOT_MASK, slotAt, WORD } from './packed-trie';
import { ANY, type Grant, type Part, wordsOf } from './wildcard-syntax';
import { COLON, hashOf, partEnds, partHashes, toLower } from './word-hash';

/** Finds grants by their words, part by part. */
export class GrantTrie {
  private readonly root: number;
  private readonly cells: Int32Array;
  private readonly words: string;

  constructor(
    private readonly grants: readonly Grant[],
    { root, cells, words }: PackedTrie,
  ) {
    this.root = root;
    this.cells = cells;
    this.words = words;
  }

  get bytes(): number {
    return this.cells.byteLength + 2 * this.words.length;
  }

  /** A list in `wanted` is met only by a wildcard here, since its words may lead to different grants. */
  find(wanted: readonly Part[]): Grant | undefined {
    const node = this.walkParts(this.root, wanted, 0);
    return node === NONE ? undefined : this.grants[~node];
  }

  /** The same without parsing, for the text that `scanParts` has just found `count` parts in. */
  impliesScanned(wanted: string, count: number): boolean {
    return this.walkText(this.root, wanted, count, 0);
  }

  /** The grants of up to `limit` paths, first those that share the longest start with `wanted`. */
  around(wanted: readonly Part[], limit: number): Grant[] {
    const found: Grant[] = [];
    const visit = (node: number, depth: number): void => {
      if (node === NONE || found.length >= limit) return;
      if (node < 0) return void found.push(this.grants[~node]!);
      const [word = ANY] = wordsOf(wanted[depth] ?? ANY);
      const exact = this.childFor(node, word);
      visit(exact, depth + 1);
      visit(this.cells[node + ANY_CHILD]!, depth + 1);
      for (let index = 0; index <= this.cells[node + SLOT_MASK]! && found.length < limit; index++) {
        const child = this.cells[slotAt(node, index) + CHILD]!;
        if (child !== exact) visit(child, depth + 1);
      }
    };
    visit(this.root, 0);
    return found;
  }

  private walkParts(node: number, wanted: readonly Part[], depth: number): number {
    if (node <= NONE) return node;
    const part = wanted[depth];
    if (part === undefined) return NONE;
    const found = typeof part === 'string' ? this.walkParts(this.childFor(node, part), wanted, depth + 1) : NONE;
    return found === NONE ? this.walkParts(this.cells[node + ANY_CHILD]!, wanted, depth + 1) : found;
  }

  private walkText(from: number, wanted: string, count: number, fromDepth: number): boolean {
    let node = from;
    for (let depth = fromDepth; node > NONE && depth < count; depth++) {
      const any = this.cells[node + ANY_CHILD]!;
      if (any !== NONE && this.walkText(any, wanted, count, depth + 1)) return true;
      const start = depth === 0 ? 0 : partEnds[depth - 1]! + 1;
      node = this.childWithin(node, wanted, start, partEnds[depth]!, partHashes[depth]!, true);
    }
    return node < 0;
  }

  private childFor(branch: number, word: string): number {
    return this.childWithin(branch, word, 0, word.length, hashOf(word), false);
  }

  /** The word is read where it stands in `text`: cutting it out would cost more than the rest of a check. */
  private childWithin(branch: number, text: string, start: number, end: number, hash: number, folds: boolean): number {
    const { cells, words } = this;
    const mask = cells[branch + SLOT_MASK]!;
    for (let index = hash & mask; ; index = (index + 1) & mask) {
      const slot = slotAt(branch, index);
      const child = cells[slot + CHILD]!;
      if (child === NONE) return NONE;
      if (cells[slot + HASH] !== hash) continue;
      let own = cells[slot + WORD]!;
      let position = start;
      for (; position < end; position++, own++) {
        const code = text.charCodeAt(position);
        if (words.charCodeAt(own) !== (folds ? toLower(code) : code)) break;
      }
      if (position === end && words.charCodeAt(own) === COLON) return child;
    }
  }
}
