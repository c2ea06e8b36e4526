import { nextTurn } from '../support/next-turn';
import type { Awaitable } from '../support/types';
import type { ReadResult } from './security.store';

/** Sessions and stamps, each in the order in which it was asked for. */
export interface ReadAnswers {
  sessions: ReadResult['session'][];
  /** One that has yet to be made is a promise, so that its delay or failure reaches only the reads that need it. */
  stamps: (string | Promise<string>)[];
}

interface Batch {
  sessionKeys: string[];
  /** Each topic once, with its position. */
  topics: Map<string, number>;
  answers: Promise<ReadAnswers>;
}

const MAX_KEYS = 256;

/**
 * Makes the reads of one turn of the event loop a single round trip. A read joins only a batch that has not been sent, so
 * it sees all that was written before it.
 */
export class ReadBatcher {
  private open: Batch | undefined;

  constructor(private readonly readMany: (sessionKeys: string[], topics: string[]) => Promise<ReadAnswers>) {}

  read(sessionKey: string | null, topics: readonly string[]): Promise<ReadResult> {
    const batch = (this.open ??= this.begin());
    const sessionAt = sessionKey === null ? -1 : batch.sessionKeys.push(sessionKey) - 1;
    const stampsAt = topics.map((topic) => {
      if (!batch.topics.has(topic)) batch.topics.set(topic, batch.topics.size);
      return batch.topics.get(topic)!;
    });
    if (batch.sessionKeys.length + batch.topics.size >= MAX_KEYS) this.open = undefined;
    return batch.answers.then(({ sessions, stamps }) => {
      const own = stampsAt.map((position) => stamps[position]!);
      return resultOf(sessions[sessionAt] ?? null, own);
    });
  }

  /** In a round trip of its own, which starts at once. */
  async readAlone(sessionKey: string | null, topics: readonly string[]): Promise<ReadResult> {
    const { sessions, stamps } = await this.readMany(sessionKey === null ? [] : [sessionKey], [...topics]);
    return resultOf(sessions[0] ?? null, stamps);
  }

  /** Settles once the reads so far have been sent. */
  async flush(): Promise<void> {
    await nextTurn();
  }

  private begin(): Batch {
    const batch: Batch = {
      sessionKeys: [],
      topics: new Map(),
      answers: nextTurn().then(() => {
        if (this.open === batch) this.open = undefined;
        return this.readMany(batch.sessionKeys, [...batch.topics.keys()]);
      }),
    };
    return batch;
  }
}

function resultOf(session: ReadResult['session'], stamps: ReadAnswers['stamps']): Awaitable<ReadResult> {
  if (stamps.every((stamp) => typeof stamp === 'string')) return { session, stamps };
  return Promise.all(stamps.map(async (stamp) => stamp)).then((made) => ({ session, stamps: made }));
}
