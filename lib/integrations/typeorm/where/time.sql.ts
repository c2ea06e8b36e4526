import { all, any, NO_ROW, type Sql, type SqlWriter, unless } from './sql-writer';

const MINUTE = 60_000;
/** No change of the clocks is larger. */
const CLOCK_CHANGE = 120 * MINUTE;
const YEAR_10000 = Date.UTC(10_000, 0);
const DIGITS = '[0-9][0-9]';

/** SQLite would round the microseconds that a `Date` cuts off. It writes any zone's time as UTC. */
const sqliteTime: Sql = (column) =>
  `STRFTIME('%Y-%m-%d %H:%M:%f', CASE WHEN ${column} GLOB '*.${DIGITS}${DIGITS}*' ` +
  `THEN SUBSTR(${column}, 1, 23) || LTRIM(SUBSTR(${column}, 24), '0123456789') ELSE ${column} END)`;

/** TypeORM reads a text without a zone as UTC, unless it has a fraction of other than three digits. */
const isSqliteLocal: Sql = (column) =>
  `(LENGTH(${column}) <> 23 AND SUBSTR(${column}, 20, 1) = '.' AND SUBSTR(${column}, 21) NOT GLOB '*[^0-9]*')`;

export const isSqliteTime: Sql = (column) =>
  `(${column} GLOB '${DIGITS}${DIGITS}-${DIGITS}-${DIGITS}*' AND ${sqliteTime(column)} IS NOT NULL)`;

/**
 * The rows whose `Date` is `time` or later. Every other comparison is made of this one, which microseconds cannot
 * upset. `isLocal` says that the driver reads the column in this process's time zone.
 */
export function notBefore(time: number, writer: SqlWriter, isLocal: boolean): Sql {
  if (writer.dialect === 'sqlite') {
    const inUtc = clockShows(time, sqliteTime);
    if (offsetAt(time) === 0 && !isNearClockChange(time)) return inUtc;
    const locally = localClockShows(time, sqliteTime);
    return (column) => `CASE WHEN ${isSqliteLocal(column)} THEN ${locally(column)} ELSE ${inUtc(column)} END`;
  }
  if (isLocal && isNearClockChange(time)) return localClockShows(time, (column) => column);
  if (writer.dialect === 'mysql' && time + (isLocal ? offsetAt(time) : 0) >= YEAR_10000) return NO_ROW;
  const name = writer.bind(new Date(time));
  return (column) => `${column} >= :${name}`;
}

/** JavaScript reads a local time that the clocks skip or repeat as one from before their change. */
function localClockShows(time: number, operand: Sql): Sql {
  let [early, late] = [time - CLOCK_CHANGE, time + CLOCK_CHANGE];
  const [before, after] = [offsetAt(early), offsetAt(late)];
  if (before === after) return clockShows(time + before, operand);
  while (late - early > 1) {
    const middle = Math.floor((early + late) / 2);
    if (offsetAt(middle) === before) early = middle;
    else late = middle;
  }
  const hasChanged = clockShows(late + Math.max(before, after), operand);
  return any([
    all([unless(hasChanged), clockShows(time + before, operand)]),
    all([hasChanged, clockShows(time + after, operand)]),
  ]);
}

/** At least this reading. */
function clockShows(reading: number, operand: Sql): Sql {
  if (reading >= YEAR_10000) return NO_ROW;
  const text = new Date(reading).toISOString().slice(0, -1).replace('T', ' ');
  return (column) => `${operand(column)} >= '${text}'`;
}

function isNearClockChange(time: number): boolean {
  return offsetAt(time - CLOCK_CHANGE) !== offsetAt(time + CLOCK_CHANGE);
}

function offsetAt(time: number): number {
  return -new Date(time).getTimezoneOffset() * MINUTE;
}
