import { GrantTrie } from './grant-trie';
import { type Grant, MAX_PARTS, parseParts, type Part, partImplies } from './wildcard-syntax';
import { WordIndex } from './word-index';

/** Anything that parsing would change or refuse: all but printable ASCII, capitals, commas, a colon at the end. */
const NEEDS_PARSING = /[^!-+\--@[-~]|:$/;
const MAX_COMPARED_MISSES = 256;

/** Finds a wildcard grant that implies a permission, without looking at the others. */
export class GrantIndex {
  private readonly trie = new GrantTrie();
  /** Grants whose lists multiply to too many paths for the trie. */
  private readonly wide: Grant[] = [];
  private readonly wideIndex: WordIndex | undefined;
  /** All grants with lists. Only a check that has a list itself needs it. */
  private listIndex: WordIndex | undefined = undefined;

  constructor(readonly grants: readonly Grant[]) {
    for (const grant of grants) {
      if (fitsTrie(grant)) this.trie.add(grant);
      else this.wide.push(grant);
    }
    this.wideIndex = this.wide.length > 0 ? new WordIndex(this.wide) : undefined;
  }

  findText(wanted: string): Grant | undefined {
    const isPlain = wanted.length > 0 && wanted.length <= MAX_PARTS && !NEEDS_PARSING.test(wanted);
    if (!isPlain) return this.find(parseParts(wanted));
    return this.trie.findPlain(wanted) ?? this.wideIndex?.find(wanted.split(':'));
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
