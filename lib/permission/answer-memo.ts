const MAX_KEY_LENGTH = 128;
const MIN_ENTRIES = 32;
const MAX_ENTRIES = 4096;
/** A string that keeps coming back is soon kept, while one that comes once seldom costs an entry. */
const MISSES_PER_ENTRY = 16;

/** Answers to the strings asked most. There may be one for each user, so it stays in proportion to the grants. */
export class AnswerMemo {
  private answers: Map<string, boolean> | undefined = undefined;
  private misses = 0;
  private readonly capacity: number;

  constructor(grantCount: number) {
    this.capacity = Math.min(MIN_ENTRIES + grantCount, MAX_ENTRIES);
  }

  get(text: string): boolean | undefined {
    return this.answers?.get(text);
  }

  offer(text: string, answer: boolean): void {
    if (text.length > MAX_KEY_LENGTH || ++this.misses < MISSES_PER_ENTRY) return;
    this.misses = 0;
    if (!this.answers || this.answers.size >= this.capacity) this.answers = new Map();
    this.answers.set(detach(text), answer);
  }
}

/** A slice keeps the whole of its source alive, a request body perhaps. A property name is a string of its own. */
function detach(text: string): string {
  const holder = Object.create(null) as Record<string, true>;
  holder[text] = true;
  return Object.keys(holder)[0]!;
}
