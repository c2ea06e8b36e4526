import { AnswerMemo } from '../../permission/answer-memo';
import type { IndexBuilder } from '../../permission/compile-grants';
import { GrantIndex, type WildcardIndex } from '../../permission/grant-index';
import type { Steps } from '../../permission/steps';
import type { Grant } from '../../permission/wildcard-syntax';
import type { Catalogue } from './catalogue';
import { bytesInListIndex, bytesOfGrant } from './grant-bytes';
import type { GrantSharing } from './grant-sharing';
import { bitsOf, FIRST_OWN, SharedIndex } from './shared-index';

/** More of a user's own grants than this get an index. */
const MAX_UNINDEXED = 8;
const MAX_RUNS = 128;
const BYTES_PER_INDEX = 600;

/** Makes one user's index, from what the catalogue has and what they hold alone. */
export class SharingBuilder implements IndexBuilder {
  /** What the index takes for this user alone, once it is finished. */
  bytes = BYTES_PER_INDEX;
  private readonly catalogue: Catalogue;
  /** The number of each grant, in the realm's order. */
  private readonly listing: number[] = [];
  private readonly own: Grant[] = [];

  constructor(
    private readonly sharing: GrantSharing,
    private readonly holder: string,
  ) {
    this.catalogue = sharing.current();
  }

  addKnown(text: string): boolean {
    const id = this.catalogue.idOf(text);
    if (id !== undefined) this.listing.push(id);
    return id !== undefined;
  }

  add(grant: Grant): void {
    const id = this.sharing.share(this.catalogue, grant, this.holder);
    this.listing.push(id ?? FIRST_OWN + this.own.length);
    if (id !== undefined) return;
    this.own.push(grant);
    this.bytes += bytesOfGrant(grant) + bytesInListIndex(grant);
  }

  *finish(): Steps<{ index: WildcardIndex; memo: AnswerMemo }> {
    const { catalogue, listing } = this;
    // A copy has no spare room.
    const own = this.own.slice();
    const memo = new AnswerMemo(listing.length, this.sharing.memos);
    const ownIndex = own.length > MAX_UNINDEXED ? yield* GrantIndex.of(own) : undefined;
    if (ownIndex) this.bytes += BYTES_PER_INDEX + ownIndex.trie.bytes;
    if (ownIndex && own.length === listing.length) return { index: ownIndex, memo };

    const bits = bitsOf(listing);
    const runs = runsOf(listing);
    this.bytes += bits.length + 8 * (runs?.length ?? 0);
    return { index: new SharedIndex(catalogue, bits, own, ownIndex, runs), memo };
  }
}

/** A role's grants come one after the other, and so were numbered so. */
function runsOf(listing: readonly number[]): number[] | undefined {
  const runs: number[] = [];
  for (const id of listing) {
    if (runs.length > 0 && id === runs[runs.length - 1]! + 1) runs[runs.length - 1] = id;
    else if (runs.push(id, id) > 2 * MAX_RUNS) return undefined;
  }
  return runs.slice();
}
