import { detach } from './detach';

const MAX_KEY_LENGTH = 128;
const MIN_ENTRIES = 32;
const MAX_ENTRIES = 4096;
/** A string that keeps coming back is soon kept, while one that comes once seldom costs an entry. */
const MISSES_PER_ENTRY = 16;
/** A lookup that fails adds half to a check. A memo that hardly helped rests this many times as long as it took to fill. */
const REST_FACTOR = 8;

const MAX_POOLED_ENTRIES = 2 * MAX_ENTRIES;

/** One limit for the memos of a crowd. When it is reached they all start over, and the busiest fill again first. */
export class MemoPool {
  private readonly members = new Set<AnswerMemo>();
  private entries = 0;

  makeRoom(memo: AnswerMemo): void {
    if (++this.entries > MAX_POOLED_ENTRIES) {
      for (const member of this.members) member.forget();
      this.members.clear();
      this.entries = 1;
    }
    this.members.add(memo);
  }
}

/** One set's answers to the strings asked most. It stays in proportion to the grants. */
export class AnswerMemo {
  private answers: Map<string, boolean> | undefined = undefined;
  private hits = 0;
  private missesToNextEntry = MISSES_PER_ENTRY;
  private readonly capacity: number;

  constructor(
    grantCount: number,
    private readonly pool?: MemoPool,
  ) {
    this.capacity = Math.min(MIN_ENTRIES + grantCount, MAX_ENTRIES);
  }

  get(text: string): boolean | undefined {
    const answer = this.answers?.get(text);
    if (answer !== undefined) this.hits++;
    return answer;
  }

  offer(text: string, answer: boolean): void {
    if (text.length > MAX_KEY_LENGTH || --this.missesToNextEntry > 0) return;
    this.missesToNextEntry = MISSES_PER_ENTRY;
    if (this.answers?.size === this.capacity) return this.startOver();
    this.pool?.makeRoom(this);
    (this.answers ??= new Map()).set(detach(text), answer);
  }

  forget(): void {
    this.answers = undefined;
    this.hits = 0;
  }

  private startOver(): void {
    const misses = this.capacity * MISSES_PER_ENTRY;
    if (this.hits < misses / 2) this.missesToNextEntry = misses * REST_FACTOR;
    this.forget();
  }
}
