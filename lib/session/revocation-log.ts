import { randomInt, randomUUID } from 'node:crypto';
import type { Identities } from '../authc/identity';
import { revocationName, revocationNames, revocationNotesKey } from '../authc/keys';
import { IncorrectCredentialsError } from '../errors/authentication.errors';
import type { OutageReporter } from '../errors/outage-reporter';
import type { GuardedStore } from '../store/guarded.store';
import type { LocalChanges } from '../store/local-changes';
import { contentOf, noteRecord } from '../store/note-record';
import type { Attempts, SessionLimit } from '../store/security.store';
import type { Principal } from '../support/types';

/** A moment before a login's proof was checked. */
export interface LoginStart {
  readonly time: number;
  /** The count of this process's changes. */
  readonly changes: number;
  /** The number of the latest revocation on any instance. Without it, the instances' clocks have to tell the order. */
  readonly latest?: Attempts;
}

const COUNTER = 'revocations';
const DAY = 24 * 60 * 60_000;
const LONGEST_LOGIN = 5 * 60_000;
const NOTE_LIFE = 2 * LONGEST_LOGIN;
const NOTE_LIMIT: SessionLimit = { max: 64, onLimit: 'evictOldest' };
const CLOCK_STEP = 10_000;

/**
 * Lets a revocation reach the logins in flight, whose user nobody knows yet. It takes the next number of one counter,
 * leaves that in a note for its user, and only then lists their sessions. A login reads the counter before it asks
 * the realms, and looks for later notes once its session is stored. So one of the two always sees the other.
 */
export class RevocationLog {
  constructor(
    private readonly store: GuardedStore,
    private readonly changes: LocalChanges,
    private readonly outages: OutageReporter,
  ) {}

  /** Gives the key of its note. */
  async record(principal: Principal, home: string | undefined, realm: string | undefined): Promise<string | undefined> {
    const { store, changes } = this;
    changes.note(revocationName(principal, home, realm));
    try {
      const { count: number } = await this.count(1);
      const note = noteRecord(
        revocationNotesKey(principal, home, realm),
        randomUUID(),
        { number },
        Date.now() + NOTE_LIFE,
      );
      await store.createSession(note, NOTE_LIMIT);
      return note.key;
    } catch {
      // A full store can still delete. Without the counter, everyone's logins in flight have to start again.
      await store.clearAttempts(COUNTER);
      return undefined;
    } finally {
      changes.note(revocationName(principal, home, realm));
    }
  }

  /** Costs no call to the store. */
  now(): LoginStart {
    return { time: Date.now(), changes: this.changes.count };
  }

  async begin(): Promise<LoginStart> {
    const start = this.now();
    const latest = await this.count(0);
    // The counter has to exist, or its loss could not be seen.
    return { ...start, latest: latest.count > 0 ? latest : await this.count(1) };
  }

  /**
   * Throws if one of `identities` has been revoked since `start`, or if nobody can tell.
   *
   * @param own the notes of revocations that the login's own request made, as to keep a user to one device
   */
  async checkSince(
    start: LoginStart,
    identities: Identities,
    home: string | undefined,
    own: readonly string[],
  ): Promise<void> {
    const { latest: before } = start;
    if (!before) {
      const names = identities.flatMap((identity) => revocationNames(identity, home));
      if (own.length === 0 && this.changes.includeAny(names, start.changes)) {
        throw new IncorrectCredentialsError();
      }
      return this.checkNotes(start, identities, home, own, (_number, time) => time > start.time);
    }
    const after = await this.count(0);
    if (!isSameCounter(before, after, Date.now() - start.time)) {
      if (before.remaining > LONGEST_LOGIN) throw this.unknown('the store lost its count of revocations');
      // The counter ran out, so the numbers tell nothing.
      return this.checkNotes(start, identities, home, own, () => true);
    }
    if (after.count === before.count) return;
    return this.checkNotes(start, identities, home, own, (number) => number > before.count && number <= after.count);
  }

  private async checkNotes(
    start: LoginStart,
    identities: Identities,
    home: string | undefined,
    own: readonly string[],
    isSince: (number: number, time: number) => boolean,
  ): Promise<void> {
    const owners = identities.flatMap(({ principal, realm }) => [
      revocationNotesKey(principal, home),
      revocationNotesKey(principal, home, realm),
    ]);
    for (const owner of new Set(owners)) {
      const notes = await this.store.listSessions(owner);
      if (notes.some((note) => !own.includes(note.key) && isSince(Number(contentOf(note).number), note.createdAt))) {
        throw new IncorrectCredentialsError();
      }
    }
    if (Date.now() - start.time > LONGEST_LOGIN) throw this.unknown('it took longer than revocations are kept');
  }

  /** A new counter gets a random life, by which it can be told from one that was lost. */
  private count(add: 0 | 1): Promise<Attempts> {
    return this.store.countAttempts(COUNTER, add, randomInt(10 * DAY, 20 * DAY));
  }

  private unknown(cause: string): Error {
    return this.outages.report('A login', `it may have been revoked meanwhile, since ${cause}`);
  }
}

function isSameCounter(before: Attempts, after: Attempts, elapsed: number): boolean {
  const aged = before.remaining - after.remaining;
  return after.count >= before.count && aged >= -CLOCK_STEP && aged <= elapsed + CLOCK_STEP;
}
