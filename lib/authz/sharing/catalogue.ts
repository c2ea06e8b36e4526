import { ANY, type Grant, type Part, wordsOf } from '../../permission/wildcard-syntax';
import { hashOf, mix } from '../../permission/word-hash';
import { bytesOfGrant } from './grant-bytes';

const ANY_HASH = hashOf(ANY);
const ROOT = 0;
const NO_IDS: readonly number[] = [];
const BYTES_PER_ENTRY = 80;
const BYTES_PER_PATH = 60;
const BYTES_PER_ENDING = 80;

/**
 * Compiled grants that several users hold, each under a number. It knows nothing of who holds what. It only grows, so a
 * number never comes to mean another grant.
 */
export class Catalogue {
  bytes = 0;
  private readonly grants: Grant[] = [];
  private readonly ids = new Map<string, number>();
  /** A tree of words: for the hash of each path from the root, the grants that end there. */
  private readonly paths = new Map<number, readonly number[]>([[ROOT, NO_IDS]]);

  idOf(text: string): number | undefined {
    return this.ids.get(text);
  }

  grant(id: number): Grant {
    return this.grants[id]!;
  }

  /** For a grant that fits a trie, and is not here yet. */
  add(grant: Grant): number {
    const id = this.grants.push(grant) - 1;
    this.ids.set(grant.text, id);
    this.bytes += BYTES_PER_ENTRY + bytesOfGrant(grant);
    this.insert(id, grant.parts, ROOT, 0);
    return id;
  }

  /**
   * Offers `accept` every grant that implies the permission whose first `count` words have these hashes, until it takes
   * one. Hashes can collide, so it may be offered others as well.
   */
  some(hashes: ArrayLike<number>, count: number, accept: (id: number) => boolean, path = ROOT, depth = 0): boolean {
    const ids = this.paths.get(path);
    if (!ids) return false;
    for (const id of ids) if (accept(id)) return true;
    if (depth === count) return false;
    const hash = hashes[depth]!;
    return (
      this.some(hashes, count, accept, pathTo(path, hash), depth + 1) ||
      (hash !== ANY_HASH && this.some(hashes, count, accept, pathTo(path, ANY_HASH), depth + 1))
    );
  }

  private insert(id: number, parts: readonly Part[], path: number, depth: number): void {
    const ids = this.paths.get(path);
    if (!ids) this.bytes += BYTES_PER_PATH;
    if (depth === parts.length) {
      this.bytes += BYTES_PER_ENDING;
      if (ids?.length) (ids as number[]).push(id);
      else this.paths.set(path, [id]);
      return;
    }
    if (!ids) this.paths.set(path, NO_IDS);
    for (const word of wordsOf(parts[depth]!)) this.insert(id, parts, pathTo(path, hashOf(word)), depth + 1);
  }
}

/** Thirty bits, which a Map keeps without boxing. */
function pathTo(parent: number, wordHash: number): number {
  return mix(mix(parent, 1), wordHash) >> 2;
}
