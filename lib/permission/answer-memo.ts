const MAX_KEY_LENGTH = 128;
const MIN_ENTRIES = 32;
const MAX_ENTRIES = 4096;
/** A string that keeps coming back is soon kept, while one that comes once seldom costs an entry. */
const MISSES_PER_ENTRY = 16;
/** A lookup that fails adds half to a check. A memo that hardly helped rests this many times as long as it took to fill. */
const REST_FACTOR = 8;

/** Answers to the strings asked most. There may be one for each user, so it stays in proportion to the grants. */
export class AnswerMemo {
  private answers: Map<string, boolean> | undefined = undefined;
  private hits = 0;
  private missesToNextEntry = MISSES_PER_ENTRY;
  private readonly capacity: number;

  constructor(grantCount: number) {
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
    this.answers ??= new Map();
    if (this.answers.size < this.capacity) this.answers.set(detach(text), answer);
    else this.startOver();
  }

  private startOver(): void {
    const misses = this.capacity * MISSES_PER_ENTRY;
    if (this.hits < misses / 2) this.missesToNextEntry = misses * REST_FACTOR;
    this.answers = undefined;
    this.hits = 0;
  }
}

/** A slice keeps the whole of its source alive, a request body perhaps. A property name is a string of its own. */
function detach(text: string): string {
  const holder = Object.create(null) as Record<string, true>;
  holder[text] = true;
  return Object.keys(holder)[0]!;
}
