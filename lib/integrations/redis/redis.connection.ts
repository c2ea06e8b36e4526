import { setTimeout as sleep } from 'node:timers/promises';
import type { ClientSource, OwnClient } from './client-source';
import type { RedisCommand, RedisDriver } from './redis.driver';
import { POLL_INTERVAL, TimeLimit } from '../../store/time-limit';

/** How many timeouts long a connection of our own may stay silent before it is taken for dead. */
const SILENT_TIMEOUTS = 3;
/** However short the timeout, a new connection gets this long to come up. */
const MIN_SILENCE = 3000;
const REDISCOVERY_INTERVAL = 1000;

/** Sends commands only over a live connection, so that none waits in an offline queue, and under a time limit. */
export class RedisConnection {
  readonly limit: TimeLimit;
  /** Rises whenever the server at the other end may have changed. */
  generation = 0;
  // It holds the URL, which must not show when the store is printed.
  readonly #source: ClientSource;
  #driver?: RedisDriver;
  #own?: OwnClient;
  private lastError?: string;
  /** A call has waited for the connection in vain, so the next ones do not. */
  private isDown = false;
  private silentSince?: number;
  private lastKey = '';
  private readonly rediscovery = { startedAt: -Infinity, unanswered: 0 };

  constructor(source: ClientSource, timeout: number) {
    this.#source = source;
    this.limit = new TimeLimit('Redis', timeout, () =>
      this.topology === 'cluster' ? this.rediscover() : this.noteSilence(),
    );
    // From now on, since an `error` event that nobody hears ends the process.
    if ('borrowed' in source) this.open();
  }

  get topology(): RedisDriver['topology'] {
    return this.#driver?.topology ?? 'connection';
  }

  open(): void {
    if (this.#driver) return;
    const source = this.#source;
    const driver = 'borrowed' in source ? source.borrowed : (this.#own = source.connect()).driver;
    driver.events.on('error', this.onError).on('ready', this.onReady);
    this.#driver = driver;
    this.generation++;
  }

  async close(): Promise<void> {
    await this.limit.drain();
    this.release();
    this.isDown = false;
  }

  call(command: RedisCommand): Promise<unknown> {
    return this.limit.run((deadline) => this.send(command, deadline));
  }

  /** One step of the work given to `limit.run`. */
  async send(command: RedisCommand, deadline: number): Promise<unknown> {
    const driver = this.#driver?.isReady() ? this.#driver : await this.awaitConnection(deadline);
    if (performance.now() >= deadline) throw this.limit.tooLate();
    this.isDown = false;
    this.lastKey = command.keys[0] ?? this.lastKey;
    try {
      const reply = await driver.send(command);
      this.silentSince = undefined;
      return reply;
    } catch (error) {
      const message = this.describe(error);
      // A hosted Redis has failed over, and its name now leads to another server.
      if (message.includes('READONLY') && driver === this.#driver) this.reconnect();
      // eslint-disable-next-line preserve-caught-error -- a driver's error carries the command, a password even
      throw new Error(message);
    }
  }

  private async awaitConnection(deadline: number): Promise<RedisDriver> {
    while (this.#driver && !this.#driver.isReady()) {
      // Just before the time limit, whose error does not name the cause.
      if (this.isDown || performance.now() >= deadline - 2 * POLL_INTERVAL) {
        this.isDown = true;
        const cause = this.lastError ?? (this.#own ? 'no answer' : 'was connect() called on the client?');
        if (this.lastError === undefined) this.noteSilence();
        throw new Error(`Redis is not connected: ${cause}`);
      }
      await sleep(POLL_INTERVAL);
    }
    if (!this.#driver) throw new Error('The Redis store is closed');
    return this.#driver;
  }

  /** A peer that vanished without closing the connection would otherwise be noticed only after many minutes. */
  private noteSilence(): void {
    this.silentSince ??= performance.now();
    const patience = Math.max(MIN_SILENCE, SILENT_TIMEOUTS * this.limit.timeout);
    if (performance.now() - this.silentSince >= patience) this.reconnect();
  }

  /** Those that go to the dead master stay unanswered, and each of them slows the next down. */
  private rediscover(): void {
    const { rediscovery } = this;
    if (performance.now() - rediscovery.startedAt < REDISCOVERY_INTERVAL * (1 + rediscovery.unanswered / 10)) return;
    rediscovery.startedAt = performance.now();
    rediscovery.unanswered++;
    const answered = (): void => void rediscovery.unanswered--;
    this.#driver?.rediscover(this.lastKey).then(answered, answered);
  }

  private reconnect(): void {
    if (!this.#own) return;
    this.release();
    this.open();
  }

  private release(): void {
    this.#driver?.events.off('error', this.onError).off('ready', this.onReady);
    this.#own?.destroy();
    this.#driver = this.#own = this.silentSince = this.lastError = undefined;
  }

  private describe(error: unknown): string {
    // A host with several addresses fails with an AggregateError, whose own message is empty.
    const cause: unknown = error instanceof AggregateError ? error.errors[0] : error;
    const message = cause instanceof Error ? cause.message : String(cause);
    return 'redact' in this.#source ? this.#source.redact(message) : message;
  }

  private readonly onError = (error: unknown): void => {
    this.lastError = this.describe(error);
  };

  private readonly onReady = (): void => {
    this.generation++;
    this.isDown = false;
    this.lastError = this.silentSince = undefined;
    this.limit.forgetOverdue();
  };
}
