import { MemoPool } from '../../permission/answer-memo';
import { fitsTrie } from '../../permission/grant-index';
import type { Grant } from '../../permission/wildcard-syntax';
import { hashOf } from '../../permission/word-hash';
import { Catalogue } from './catalogue';

const MAX_SIGHTINGS = 65_536;

/** Decides which grants are compiled once for everyone: those that a second user turns out to hold. */
export class GrantSharing {
  readonly memos = new MemoPool();
  private catalogue = new Catalogue();
  private retired: WeakRef<Catalogue> | undefined;
  /** Who was first seen with each grant, both as hashes. A collision changes what is shared, and never an answer. */
  private readonly sightings = new Map<number, number>();

  /** @param maxBytes of one catalogue. There are never more than two. */
  constructor(private readonly maxBytes: number) {}

  get bytes(): number {
    return this.catalogue.bytes + (this.retired?.deref()?.bytes ?? 0);
  }

  /** A full one makes way for a new one, but only once nobody uses the one before it. */
  current(): Catalogue {
    if (this.catalogue.bytes >= this.maxBytes && !this.retired?.deref()) {
      this.retired = new WeakRef(this.catalogue);
      this.catalogue = new Catalogue();
    }
    return this.catalogue;
  }

  /** The grant's number in `catalogue`, or `undefined` if `holder` has to keep it as their own. */
  share(catalogue: Catalogue, grant: Grant, holder: string): number | undefined {
    const known = catalogue.idOf(grant.text);
    if (known !== undefined || catalogue.bytes >= this.maxBytes || !fitsTrie(grant)) return known;
    const [sighting, seenWith] = [hashOf(grant.text) >> 2, hashOf(holder) >> 2];
    const first = this.sightings.get(sighting);
    if (first !== undefined) return first === seenWith ? undefined : catalogue.add(grant);
    if (this.sightings.size >= MAX_SIGHTINGS) this.sightings.clear();
    this.sightings.set(sighting, seenWith);
    return undefined;
  }
}
