import { ANY, parseParts, type Part, wordsOf } from '../../permission/wildcard-syntax';

interface Node {
  /** A withdrawn permission that passes through here. */
  readonly example: string;
  /** One that ends here, and so covers all that follows. */
  ending?: string;
  readonly byWord: Map<string, Node>;
  readonly byList: [words: ReadonlySet<string>, next: Node][];
}

const nodeFor = (example: string): Node => ({ example, byWord: new Map(), byList: [] });

/** The permissions taken from one user. Letter case never counts here, so that a doubt takes more away and not less. */
export class Withdrawals {
  private root: Node | undefined;

  constructor(withdrawn: Iterable<string>) {
    for (const text of withdrawn) this.add(text);
  }

  /** A withdrawn permission of which `grant` would give all or some. */
  overlapping(grant: string): string | undefined {
    if (!this.root) return undefined;
    const parts = partsOf(grant);
    return parts && find(this.root, parts, 0);
  }

  private add(text: string): void {
    const parts = partsOf(text);
    if (!parts) return;
    let node = (this.root ??= nodeFor(text));
    for (const part of parts) {
      const next = (typeof part === 'string' && node.byWord.get(part)) || nodeFor(text);
      if (typeof part === 'string') node.byWord.set(part, next);
      else node.byList.push([part, next]);
      node = next;
    }
    node.ending = text;
  }
}

function find(node: Node, parts: readonly Part[], depth: number): string | undefined {
  const part = parts[depth];
  if (node.ending !== undefined || part === undefined) return node.ending ?? node.example;
  const words = [...wordsOf(part)];
  const branches = [
    ...(part === ANY ? node.byWord.values() : [...words, ANY].map((word) => node.byWord.get(word))),
    ...node.byList.filter(([list]) => part === ANY || words.some((word) => list.has(word))).map(([, next]) => next),
  ];
  for (const branch of branches) {
    const found = branch && find(branch, parts, depth + 1);
    if (found !== undefined) return found;
  }
  return undefined;
}

/** A malformed permission neither grants nor can be asked for. */
function partsOf(text: string): Part[] | undefined {
  try {
    return parseParts(text);
  } catch {
    return undefined;
  }
}
