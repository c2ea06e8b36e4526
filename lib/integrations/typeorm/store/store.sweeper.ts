import type { StoreContext } from '../../../store/security.store';
import { describeError } from '../../../support/logger';
import { type SessionTable, SWEEP_BATCH } from './session.table';
import type { Query, StoreDatabase } from './store.database';

/** Deletes expired rows. Every instance runs one, and each expired session is announced by the one that deletes it. */
export class StoreSweeper {
  private readonly timer: NodeJS.Timeout;
  private sweeping?: Promise<void>;
  private stopped = false;

  constructor(
    private readonly db: StoreDatabase,
    private readonly sessions: SessionTable,
    private readonly context: StoreContext,
    interval: number,
  ) {
    this.timer = setInterval(() => {
      this.sweeping ??= this.sweep()
        .catch((error) => context.logger.warn(`The sweep of expired rows failed: ${describeError(error)}`))
        .finally(() => (this.sweeping = undefined));
    }, interval).unref();
  }

  async stop(): Promise<void> {
    this.stopped = true;
    clearInterval(this.timer);
    await this.sweeping;
  }

  private async sweep(): Promise<void> {
    const { db } = this;
    await this.repeat(async () => {
      const { records, more } = await db.exclusively('sweep', (query) => this.sessions.takeExpired(query));
      for (const record of records) this.context.onExpired(record);
      return more;
    });
    for (const table of [db.tables.attempts, db.tables.stamp]) {
      await this.repeat(() => db.run((query) => deleteExpired(query, table)));
    }
  }

  /** Lets requests through between the batches: SQLite answers without leaving the event loop's turn. */
  private async repeat(batch: () => Promise<boolean>): Promise<void> {
    while (!this.stopped && (await batch())) await new Promise(setImmediate);
  }
}

/** Gives `true` if there may be more. */
async function deleteExpired(query: Query, table: string): Promise<boolean> {
  const now = Date.now();
  const { rows } = await query(`SELECT id FROM ${table} WHERE expires_at <= :now LIMIT ${SWEEP_BATCH}`, { now });
  const ids = rows.map(({ id }) => id);
  if (ids.length > 0) await query(`DELETE FROM ${table} WHERE id IN (:...ids) AND expires_at <= :now`, { ids, now });
  return ids.length === SWEEP_BATCH;
}
