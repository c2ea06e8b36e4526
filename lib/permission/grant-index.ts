import { GrantTrie } from './grant-trie';
import { type Grant, parseParts, type Part, partImplies } from './wildcard-syntax';
import { scanParts } from './word-hash';
import { WordIndex } from './word-index';

const MAX_COMPARED_MISSES = 256;

/** Finds a wildcard grant that implies a permission, without looking at the others. */
export class GrantIndex {
  private readonly trie: GrantTrie;
  /** Grants whose lists multiply to too many paths for the trie. */
  private readonly wide: readonly Grant[];
  private readonly wideIndex: WordIndex | undefined;
  /** All grants with lists. Only a check that has a list itself needs it. */
  private listIndex: WordIndex | undefined = undefined;

  constructor(readonly grants: readonly Grant[]) {
    this.wide = grants.filter((grant) => !fitsTrie(grant));
    this.trie = new GrantTrie(this.wide.length > 0 ? grants.filter(fitsTrie) : grants);
    this.wideIndex = this.wide.length > 0 ? new WordIndex(this.wide) : undefined;
  }

  impliesText(wanted: string): boolean {
    const count = scanParts(wanted);
    if (count === 0) return this.find(parseParts(wanted)) !== undefined;
    return this.trie.impliesScanned(wanted, count) || this.wideIndex?.find(parseParts(wanted)) !== undefined;
  }

  find(wanted: readonly Part[]): Grant | undefined {
    const grant = this.trie.find(wanted);
    if (grant || !wanted.some(isList)) return grant ?? this.wideIndex?.find(wanted);
    this.listIndex ??= new WordIndex(this.grants.filter(({ parts }) => parts.some(isList)));
    return this.listIndex.find(wanted);
  }

  /** A near miss shares a word with `wanted`. Fewest differing parts first, then the latest first difference. */
  nearestMisses(wanted: readonly Part[]): Grant[] {
    const nearby =
      this.grants.length <= MAX_COMPARED_MISSES
        ? this.grants
        : [...this.trie.around(wanted, MAX_COMPARED_MISSES), ...this.wide.slice(0, MAX_COMPARED_MISSES)];
    return nearby
      .filter(({ parts }) => parts.some((part, position) => overlaps(part, wanted[position])))
      .map((grant) => {
        const fits = grant.parts.map((part, position) => partImplies(part, wanted[position]));
        return { grant, differences: fits.filter((fit) => !fit).length, first: fits.indexOf(false) };
      })
      .filter(({ differences }) => differences > 0)
      .sort((a, b) => a.differences - b.differences || b.first - a.first)
      .map(({ grant }) => grant);
  }
}

function isList(part: Part): boolean {
  return typeof part !== 'string';
}

function overlaps(granted: Part, wanted: Part | undefined): boolean {
  if (wanted === undefined) return false;
  return typeof wanted === 'string' ? partImplies(granted, wanted) : [...wanted].some((it) => partImplies(granted, it));
}

/** Keeps the trie within a constant factor of the grants' text. */
function fitsTrie({ parts }: Grant): boolean {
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
