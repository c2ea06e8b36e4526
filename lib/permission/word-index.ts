import { ANY, type Grant, type Part, partsImply, wordsOf } from './wildcard-syntax';

/** For each position that is not a wildcard, the grants that name each word there. */
type Shape = { position: number; byWord: Map<string, Grant[]> }[];

/**
 * Grants with lists, in space that grows only with their text. They are grouped by where their wildcards are, and a
 * check tries those of each group that name its rarest word.
 */
export class WordIndex {
  private readonly shapes = new Map<string, Shape>();

  find(wanted: readonly Part[]): Grant | undefined {
    for (const shape of this.shapes.values()) {
      const grant = candidates(shape, wanted).find(({ parts }) => partsImply(parts, wanted));
      if (grant) return grant;
    }
    return undefined;
  }

  add(grant: Grant): void {
    const positions = grant.parts.flatMap((part, position) => (part === ANY ? [] : position));
    const key = positions.join();
    const shape: Shape = this.shapes.get(key) ?? positions.map((position) => ({ position, byWord: new Map() }));
    this.shapes.set(key, shape);
    for (const { position, byWord } of shape) {
      for (const word of wordsOf(grant.parts[position]!)) {
        const grants = byWord.get(word);
        if (grants) grants.push(grant);
        else byWord.set(word, [grant]);
      }
    }
  }
}

function candidates(shape: Shape, wanted: readonly Part[]): readonly Grant[] {
  let fewest: Grant[] | undefined;
  for (const { position, byWord } of shape) {
    for (const word of wordsOf(wanted[position] ?? ANY)) {
      const grants = byWord.get(word);
      if (!grants) return [];
      if (!fewest || grants.length < fewest.length) fewest = grants;
    }
  }
  return fewest ?? [];
}
