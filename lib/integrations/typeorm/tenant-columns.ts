import type { Row } from './sql-database';
import { nested } from './statements';

/** To follow a column, on PostgreSQL. It may also hold for other spellings, so an exact comparison has to follow. */
export const MAY_BE_TENANT = ' = :shiro_tenant';

const isIntegerOf = (bits: bigint) => (name: string) => /^\d+$/.test(name) && BigInt(name) < 2n ** (bits - 1n);
const always = (): boolean => true;

/** By type: could a column of that type hold this name? */
const FITS = new Map<unknown, (name: string) => boolean>([
  ['text', always],
  ['character', always],
  ['character varying', always],
  ['citext', always],
  ['smallint', isIntegerOf(16n)],
  ['integer', isIntegerOf(32n)],
  ['bigint', isIntegerOf(64n)],
  ['numeric', (name) => /^\d+(\.\d+)?$/.test(name)],
  ['uuid', (name) => /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/.test(name)],
]);

/**
 * PostgreSQL uses a column's index only for a value of the column's type, and fails on a value that is not of it. So
 * each comparison gets a parameter of its own, which is NULL where the name does not fit.
 */
export class TenantColumns {
  /** By statement, of which a realm has a fixed number. */
  private readonly types = new Map<string, unknown[]>();

  constructor(private readonly run: (sql: string, parameters: Row) => Promise<Row[]>) {}

  async query(sql: string, parameters: Row): Promise<Row[]> {
    const { tenant } = parameters;
    const [start = '', ...rests] = sql.split(MAY_BE_TENANT);
    const names = rests.map((_, index) => `shiro_tenant_${index}`);
    const compared = (isNative: (index: number) => boolean): string =>
      start + rests.map((rest, index) => (isNative(index) ? ` = :${names[index]}` : ' IS NOT NULL') + rest).join('');
    const bound = (valueAt: (index: number) => string | null): Row => ({
      ...parameters,
      ...Object.fromEntries(names.map((name, index) => [name, valueAt(index)])),
    });
    const [native, nulls] = [compared(always), bound(() => null)];
    if (typeof tenant !== 'string') return this.run(native, nulls);

    const types = this.types.get(sql) ?? (await this.typesOf(names, native, nulls));
    const fits = types.map((type) => FITS.get(type));
    const rows = this.run(
      compared((index) => fits[index] !== undefined),
      bound((index) => (fits[index]?.(tenant) ? tenant : null)),
    );
    this.types.set(sql, types);
    // A migration may have changed a type.
    rows.catch(() => this.types.delete(sql));
    return rows;
  }

  /** The server gives each parameter the type of its column. With NULL for each, the statement touches no row. */
  private async typesOf(names: readonly string[], sql: string, nulls: Row): Promise<unknown[]> {
    const types = names.map((name) => `CAST(pg_typeof(:${name}) AS TEXT) AS ${name}`);
    const [row] = await this.run(`WITH shiro_unused AS ${nested(sql)} SELECT ${types.join(', ')}`, nulls);
    return names.map((name) => row?.[name]);
  }
}
