import { INTEGER, UUID } from '../../lists/comparisons';
import type { Dialect } from '../sql-database';
import { amongLiterals, type Sql } from './sql-writer';

export const INTEGER_TYPE = /^((tiny|small|medium|big)?int[248]?|integer|unsigned big int)$/;
export const TEXT_TYPE = /char|text|enum/;

const INTEGER_RANGES: Record<Dialect, { min: bigint; max: bigint }> = {
  postgres: { min: -(2n ** 63n), max: 2n ** 63n - 1n },
  mysql: { min: -(2n ** 63n), max: 2n ** 64n - 1n },
  // Its drivers round a larger id as they read it.
  sqlite: { min: BigInt(Number.MIN_SAFE_INTEGER), max: BigInt(Number.MAX_SAFE_INTEGER) },
};

export function amongIntegers(ids: readonly string[], dialect: Dialect): Sql {
  const { min, max } = INTEGER_RANGES[dialect];
  return amongLiterals(ids.filter((id) => INTEGER.test(id) && BigInt(id) >= min && BigInt(id) <= max));
}

export function amongUuids(ids: readonly string[]): Sql {
  return amongLiterals(ids.filter((id) => UUID.test(id)).map((id) => `'${id}'`));
}

/** SQLite keeps any value in any column. */
export const isSqliteNumber: Sql = (column) => `TYPEOF(${column}) IN ('integer','real')`;

export const isSafeSqliteNumber: Sql = (column) =>
  `(${isSqliteNumber(column)} AND ${column} BETWEEN ${Number.MIN_SAFE_INTEGER} AND ${Number.MAX_SAFE_INTEGER})`;
