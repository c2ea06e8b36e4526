import { randomUUID } from 'node:crypto';
import type { ReadAnswers } from '../../../store/read-batcher';
import type { RecordReader } from '../../../store/record-format';
import type { Query, StoreDatabase } from './store.database';

const STAMP_TTL = 24 * 60 * 60_000;

type Texts = Map<unknown, string>;

/** Sessions and stamps in one statement, and two more when a stamp has to be made. */
export async function readMany(
  db: StoreDatabase,
  reader: RecordReader,
  keys: string[],
  topics: string[],
): Promise<ReadAnswers> {
  const found = await db.run((query) => select(db, query, keys, topics));
  const sessions = keys.map((key) => reader.current(key, found.session.get(key)));
  const missing = topics.filter((topic) => !found.stamp.has(topic));
  if (missing.length === 0) return { sessions, stamps: topics.map((topic) => found.stamp.get(topic)!) };

  const making = db.run(async (query) => {
    await insertStamps(db, query, missing);
    return select(db, query, [], missing);
  });
  // A topic that was invalidated just now gets a stamp that is forgotten at once.
  const made = async (topic: string): Promise<string> => (await making).stamp.get(topic) ?? randomUUID();
  return { sessions, stamps: topics.map((topic) => found.stamp.get(topic) ?? made(topic)) };
}

async function select(
  { tables }: StoreDatabase,
  query: Query,
  keys: string[],
  topics: string[],
): Promise<{ session: Texts; stamp: Texts }> {
  const selects = [];
  if (topics.length > 0) {
    selects.push(`SELECT id AS topic, NULL AS id, stamp AS body FROM ${tables.stamp} WHERE id IN (:...topics)`);
  }
  if (keys.length > 0) selects.push(`SELECT NULL AS topic, id, body FROM ${tables.session} WHERE id IN (:...keys)`);
  const { rows } = await query(selects.join(' UNION ALL '), { keys, topics });
  const found = { session: new Map() as Texts, stamp: new Map() as Texts };
  for (const { topic, id, body } of rows)
    (topic === null ? found.session : found.stamp).set(topic ?? id, body as string);
  return found;
}

/** In one order on every instance, so that two such statements do not deadlock. */
async function insertStamps(db: StoreDatabase, query: Query, topics: string[]): Promise<void> {
  const parameters: Record<string, unknown> = { expiry: Date.now() + STAMP_TTL };
  const rows = topics.toSorted().map((topic, index) => {
    parameters[`topic${index}`] = topic;
    parameters[`stamp${index}`] = randomUUID();
    return `(:topic${index}, :stamp${index}, :expiry)`;
  });
  const sql = `INSERT INTO ${db.tables.stamp} (id, stamp, expires_at) VALUES ${rows.join(', ')} ${db.onDuplicate()}`;
  await query(sql, parameters);
}
