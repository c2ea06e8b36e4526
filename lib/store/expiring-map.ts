import { inSlices } from './in-slices';

/**
 * A bounded map whose entries run out. When it is full, the entry written longest ago goes.
 *
 * lru-cache takes over twice the memory for each entry. It serves the caches, where every read moves an entry, which
 * is slow here.
 */
export class ExpiringMap<V> {
  private readonly entries = new Map<string, V>();
  /** Kept between evictions: a fresh iterator would step over every deleted slot again. */
  private oldest?: Iterator<[string, V], undefined>;
  private sweeping = false;

  constructor(
    private readonly capacity: number,
    private readonly expiryOf: (value: V) => number,
    private readonly onDropped?: (value: V) => void,
  ) {}

  get isFull(): boolean {
    return this.entries.size >= this.capacity;
  }

  get(key: string): V | undefined {
    const value = this.entries.get(key);
    if (value === undefined || this.expiryOf(value) > Date.now()) return value;
    this.drop(key, value);
    return undefined;
  }

  set(key: string, value: V): void {
    this.entries.delete(key);
    this.entries.set(key, value);
    if (this.entries.size <= this.capacity) return;
    this.oldest ??= this.entries.entries();
    const oldest = this.oldest.next().value;
    if (oldest) this.drop(...oldest);
  }

  delete(key: string): void {
    this.entries.delete(key);
  }

  sweep(): void {
    if (this.sweeping) return;
    this.sweeping = true;
    // An idle iterator holds on to the tables that the map has outgrown.
    this.oldest = undefined;
    inSlices(
      this.entries.keys(),
      (key) => this.get(key),
      () => (this.sweeping = false),
    );
  }

  private drop(key: string, value: V): void {
    this.entries.delete(key);
    this.onDropped?.(value);
  }
}
