import type { Cell, RowFilter } from './realm-options';
import type { Row, SqlDatabase } from './sql-database';

/** PostgreSQL reads these as booleans. Elsewhere a boolean is a number, which no word would match. */
const BOOLEAN_WORDS = new Map([
  ...['true', 't', 'yes', 'y', 'on'].map((word) => [word, '1'] as const),
  ...['false', 'f', 'no', 'n', 'off'].map((word) => [word, '0'] as const),
]);

/** Writes conditions on rows as SQL, and collects their values as parameters. */
export class RowFilters {
  readonly parameters: Row = {};
  private count = 0;

  constructor(private readonly db: SqlDatabase) {}

  /** To follow another condition. Empty without a filter. */
  and(alias: string, filter: RowFilter | undefined): string {
    return filter && Object.keys(filter).length > 0 ? ` AND ${this.holds(alias, filter)}` : '';
  }

  /** With `exact`, a lookalike of a text is not that text. It still counts for `not`, so that a doubt never passes. */
  holds(alias: string, filter: RowFilter, { exact = false } = {}): string {
    const tests = Object.entries(filter).map(([name, test]) => {
      const column = `${alias}.${this.db.column(name)}`;
      if (typeof test !== 'object' || test === null) return this.isAny(column, [test], exact);
      if ('in' in test) return this.isAny(column, test.in, exact);
      // Unlike NOT, this holds for a NULL too.
      return `${this.isAny(column, 'not' in test ? [test.not] : test.notIn, false)} IS NOT TRUE`;
    });
    return tests.join(' AND ');
  }

  private isAny(column: string, values: readonly Cell[], exact: boolean): string {
    return `(${values.map((value) => this.equals(column, value, exact)).join(' OR ')})`;
  }

  /** Values go as text, which every type of column reads. Given the number 0, MySQL would take any word for equal. */
  private equals(column: string, value: Cell, exact: boolean): string {
    if (value === null) return `${column} IS NULL`;
    const { db } = this;
    const text = String(typeof value === 'boolean' ? Number(value) : value);
    const isSame = (): string => `${db.exactText(column)} = ${db.exactText(this.bind(text))}`;
    if (db.dialect === 'postgres') {
      return `${column} = ${this.bind(text)}${exact && typeof value === 'string' ? ` AND ${isSame()}` : ''}`;
    }

    const bit = BOOLEAN_WORDS.get(text.trim().toLowerCase());
    if (db.dialect === 'sqlite') {
      const asText = exact ? isSame() : `CAST(${column} AS TEXT) = ${this.bind(text)}`;
      return bit ? `${asText} OR typeof(${column}) = 'integer' AND ${column} = ${bit}` : asText;
    }

    // Bare, MySQL would take any word for equal to a column that holds 0, and miss a number in the index of a BIT column.
    // It compares a number with text as doubles, so a long id goes by its digits.
    const asNumber = /^-?\d/.test(text) && !/^-?\d{16,}$/.test(text);
    const isNoText = `CHARSET(${column}) = 'binary'`;
    return (
      `${asNumber ? 'COALESCE' : 'CONCAT'}(${column}) = ${this.bind(text)}` +
      (exact ? ` AND (${isNoText} OR ${isSame()})` : '') +
      (bit ? ` OR ${isNoText} AND COALESCE(${column}) = '${bit}'` : '')
    );
  }

  private bind(text: string): string {
    const name = `shiro_value_${this.count++}`;
    this.parameters[name] = text;
    return `:${name}`;
  }
}
