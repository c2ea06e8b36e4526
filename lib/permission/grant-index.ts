import { GrantTrie } from './grant-trie';
import { MAX_COMPARED_MISSES } from './nearest-misses';
import { packTrie } from './packed-trie';
import type { Steps } from './steps';
import { type Grant, isList, parseParts, type Part } from './wildcard-syntax';
import { scanParts } from './word-hash';
import { WordIndex } from './word-index';

/** Finds a wildcard grant that implies a permission, without looking at the others. */
export interface WildcardIndex {
  readonly grants: readonly Grant[];
  /** As they were given, or else sorted. */
  inOrder(): readonly Grant[];
  /** Without regard to letter case. */
  impliesText(wanted: string): boolean;
  find(wanted: readonly Part[]): Grant | undefined;
  /** The few grants among which to look for near misses. */
  nearby(wanted: readonly Part[]): readonly Grant[];
}

/** The index of one list of grants. */
export class GrantIndex implements WildcardIndex {
  private constructor(
    readonly grants: readonly Grant[],
    readonly trie: GrantTrie,
    /** Grants whose lists multiply to too many paths for the trie. */
    private readonly wide: readonly Grant[],
    private readonly wideIndex: WordIndex | undefined,
    /** All grants with lists. Only a check that has a list itself needs it. */
    private readonly listIndex: WordIndex | undefined,
  ) {}

  static *of(grants: readonly Grant[]): Steps<GrantIndex> {
    const wide: Grant[] = [];
    const narrow: Grant[] = [];
    let wideIndex: WordIndex | undefined;
    let listIndex: WordIndex | undefined;
    for (const grant of grants) {
      const fits = fitsTrie(grant);
      (fits ? narrow : wide).push(grant);
      if (!grant.parts.some(isList)) continue;
      (listIndex ??= new WordIndex()).add(grant);
      if (!fits) (wideIndex ??= new WordIndex()).add(grant);
      yield;
    }
    const inTrie = wide.length > 0 ? narrow : grants;
    return new GrantIndex(grants, new GrantTrie(inTrie, yield* packTrie(inTrie)), wide, wideIndex, listIndex);
  }

  inOrder(): readonly Grant[] {
    return this.grants;
  }

  impliesText(wanted: string): boolean {
    const count = scanParts(wanted);
    if (count === 0) return this.find(parseParts(wanted)) !== undefined;
    return this.trie.impliesScanned(wanted, count) || this.wideIndex?.find(parseParts(wanted)) !== undefined;
  }

  find(wanted: readonly Part[]): Grant | undefined {
    return this.trie.find(wanted) ?? (wanted.some(isList) ? this.listIndex : this.wideIndex)?.find(wanted);
  }

  nearby(wanted: readonly Part[]): readonly Grant[] {
    if (this.grants.length <= MAX_COMPARED_MISSES) return this.grants;
    return [...this.trie.around(wanted, MAX_COMPARED_MISSES), ...this.wide.slice(0, MAX_COMPARED_MISSES)];
  }
}

/** Keeps a trie within a constant factor of the grants' text. */
export function fitsTrie({ parts }: Grant): boolean {
  let words = 0;
  let paths = 1;
  let nodes = 0;
  for (const part of parts) {
    const size = typeof part === 'string' ? 1 : part.size;
    words += size;
    paths *= size;
    nodes += paths;
  }
  return nodes <= 4 * words;
}
