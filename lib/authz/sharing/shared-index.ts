import type { GrantIndex, WildcardIndex } from '../../permission/grant-index';
import { MAX_COMPARED_MISSES } from '../../permission/nearest-misses';
import {
  ANY,
  type Grant,
  parseParts,
  type Part,
  partImplies,
  partsImply,
  wordsOf,
} from '../../permission/wildcard-syntax';
import { hashOf, impliesScanned, partHashes, scanParts } from '../../permission/word-hash';
import type { Catalogue } from './catalogue';

/** In a listing, the user's own grants are numbered from here on, in their order. */
export const FIRST_OWN = -(2 ** 30);

/**
 * One user's grants: a bit for each that is in the catalogue, and the others as their own. The catalogue only suggests
 * where to look. A grant answers when this user's bit for it is set, and it has been compared with the question.
 */
export class SharedIndex implements WildcardIndex {
  constructor(
    private readonly catalogue: Catalogue,
    private readonly bits: Uint8Array,
    private readonly own: readonly Grant[],
    /** Absent when `own` is short enough to go through. */
    private readonly ownIndex: GrantIndex | undefined,
    /** The realm's order, as the first and last number of each run. Absent when that would take too much room. */
    private readonly runs: readonly number[] | undefined,
  ) {}

  get grants(): Grant[] {
    return this.runs ? this.inOrder() : [...this.shared(), ...this.own];
  }

  inOrder(): Grant[] {
    const { runs } = this;
    if (!runs) return this.grants.sort((a, b) => (a.text < b.text ? -1 : 1));
    const grants: Grant[] = [];
    for (let run = 0; run < runs.length; run += 2) {
      for (let id = runs[run]!; id <= runs[run + 1]!; id++) {
        grants.push(id < 0 ? this.own[id - FIRST_OWN]! : this.catalogue.grant(id));
      }
    }
    return grants;
  }

  impliesText(wanted: string): boolean {
    const count = scanParts(wanted);
    if (count === 0) return this.find(parseParts(wanted)) !== undefined;
    const { catalogue, ownIndex } = this;
    const implies = ({ parts }: Grant): boolean => impliesScanned(parts, wanted, count);
    if (catalogue.some(partHashes, count, (id) => this.holds(id) && implies(catalogue.grant(id)))) return true;
    return ownIndex ? ownIndex.impliesText(wanted) : this.own.some(implies);
  }

  /** Of several, the one that a `GrantIndex` would name. */
  find(wanted: readonly Part[]): Grant | undefined {
    const { catalogue, ownIndex } = this;
    let best = ownIndex?.find(wanted);
    if (!ownIndex) for (const grant of this.own) best = better(best, grant, wanted);
    // A grant that implies a list names each of its words, so any one of them leads to it.
    const hashes = wanted.map((part) => hashOf(typeof part === 'string' ? part : [...wordsOf(part)][0]!));
    catalogue.some(hashes, hashes.length, (id) => {
      if (this.holds(id)) best = better(best, catalogue.grant(id), wanted);
      return false;
    });
    return best;
  }

  nearby(wanted: readonly Part[]): readonly Grant[] {
    const shared = this.shared();
    if (shared.length + this.own.length <= MAX_COMPARED_MISSES) return this.inOrder();
    const byCommonStart: Grant[][] = [];
    for (const grant of shared) {
      let length = 0;
      while (length < grant.parts.length && partImplies(grant.parts[length], wanted[length])) length++;
      const alike = (byCommonStart[length] ??= []);
      if (alike.length < MAX_COMPARED_MISSES) alike.push(grant);
    }
    const closest = byCommonStart.reverse().flat().slice(0, MAX_COMPARED_MISSES);
    return [...closest, ...(this.ownIndex?.nearby(wanted) ?? this.own)];
  }

  private holds(id: number): boolean {
    const byte = id >> 3;
    return byte < this.bits.length && (this.bits[byte]! & (1 << (id & 7))) !== 0;
  }

  private shared(): Grant[] {
    const grants: Grant[] = [];
    for (let id = 0; id < 8 * this.bits.length; id++) if (this.holds(id)) grants.push(this.catalogue.grant(id));
    return grants;
  }
}

export function bitsOf(ids: readonly number[]): Uint8Array {
  const bits = new Uint8Array((ids.reduce((highest, id) => Math.max(highest, id), -1) >> 3) + 1);
  for (const id of ids) if (id >= 0) bits[id >> 3]! |= 1 << (id & 7);
  return bits;
}

function better(best: Grant | undefined, grant: Grant, wanted: readonly Part[]): Grant | undefined {
  return partsImply(grant.parts, wanted) && (!best || shapeOf(grant) < shapeOf(best)) ? grant : best;
}

/** Sorts a grant before its longer forms, and a word before a wildcard. */
function shapeOf({ parts }: Grant): string {
  return parts.map((part) => (part === ANY ? 'b' : 'a')).join('');
}
