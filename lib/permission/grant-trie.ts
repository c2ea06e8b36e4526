import { ANY, type Grant, type Part, wordsOf } from './wildcard-syntax';

/** A grant ends its path, since it implies all that is longer. */
type TrieNode = Branch | Grant;

class Branch {
  words: Map<string, TrieNode> | undefined = undefined;
  any: TrieNode | undefined = undefined;
}

/** Grants by their words, part by part. A grant with lists takes one path for each choice of words. */
export class GrantTrie {
  private root: TrieNode | undefined = undefined;

  add(grant: Grant): void {
    this.root = insert(this.root, grant, 0);
  }

  /** A list in `wanted` is met only by a wildcard here, since its words may lead to different grants. */
  find(wanted: readonly Part[]): Grant | undefined {
    return findParts(this.root, wanted, 0);
  }

  /** The same without parsing, for a trimmed, lower-case text with no comma, and no colon at its end. */
  findPlain(wanted: string): Grant | undefined {
    return findText(this.root, wanted, 0);
  }

  /** Up to `limit` paths' grants, first those that share the longest start with `wanted`. */
  around(wanted: readonly Part[], limit: number): Grant[] {
    const found: Grant[] = [];
    const visit = (node: TrieNode | undefined, depth: number): void => {
      if (node === undefined || found.length >= limit) return;
      if (!(node instanceof Branch)) return void found.push(node);
      const [word = ANY] = wordsOf(wanted[depth] ?? ANY);
      visit(node.words?.get(word), depth + 1);
      visit(node.any, depth + 1);
      for (const [other, child] of node.words ?? []) {
        if (found.length >= limit) return;
        if (other !== word) visit(child, depth + 1);
      }
    };
    visit(this.root, 0);
    return found;
  }
}

function insert(node: TrieNode | undefined, grant: Grant, depth: number): TrieNode {
  if (node !== undefined && !(node instanceof Branch)) return node;
  const part = grant.parts[depth];
  if (part === undefined) return grant;
  const branch = node ?? new Branch();
  if (part === ANY) {
    branch.any = insert(branch.any, grant, depth + 1);
  } else {
    const words = (branch.words ??= new Map<string, TrieNode>());
    for (const word of wordsOf(part)) words.set(word, insert(words.get(word), grant, depth + 1));
  }
  return branch;
}

function findParts(node: TrieNode | undefined, wanted: readonly Part[], depth: number): Grant | undefined {
  if (!(node instanceof Branch)) return node;
  const part = wanted[depth];
  if (part === undefined) return undefined;
  const exact = typeof part === 'string' ? node.words?.get(part) : undefined;
  return findParts(exact, wanted, depth + 1) ?? findParts(node.any, wanted, depth + 1);
}

function findText(node: TrieNode | undefined, wanted: string, start: number): Grant | undefined {
  if (!(node instanceof Branch)) return node;
  if (start > wanted.length) return undefined;
  const colon = wanted.indexOf(':', start);
  const end = colon === -1 ? wanted.length : colon;
  return findText(node.words?.get(wanted.slice(start, end)), wanted, end + 1) ?? findText(node.any, wanted, end + 1);
}
