import type { Cell, RowFilter } from './realm-options';
import type { Row, SqlDatabase } from './sql-database';

/** Writes conditions on rows as SQL, and collects their values as parameters. */
export class RowFilters {
  readonly parameters: Row = {};
  private count = 0;

  constructor(private readonly db: SqlDatabase) {}

  /** To follow another condition. Empty without a filter. */
  and(alias: string, filter: RowFilter | undefined): string {
    return filter && Object.keys(filter).length > 0 ? ` AND ${this.holds(alias, filter)}` : '';
  }

  holds(alias: string, filter: RowFilter): string {
    const tests = Object.entries(filter).map(([name, test]) => {
      const column = `${alias}.${this.db.column(name)}`;
      if (typeof test !== 'object' || test === null) return this.isAny(column, [test]);
      if ('in' in test) return this.isAny(column, test.in);
      // Unlike NOT, this holds for a NULL too.
      return `${this.isAny(column, 'not' in test ? [test.not] : test.notIn)} IS NOT TRUE`;
    });
    return tests.join(' AND ');
  }

  private isAny(column: string, values: readonly Cell[]): string {
    return `(${values.map((value) => this.equals(column, value)).join(' OR ')})`;
  }

  /** Values go as text, which every type of column reads. Given the number 0, MySQL would take any word for equal. */
  private equals(column: string, value: Cell): string {
    if (value === null) return `${column} IS NULL`;
    const text = String(typeof value === 'boolean' ? Number(value) : value);
    const name = `shiro_value_${this.count++}`;
    this.parameters[name] = text;
    const { dialect } = this.db;
    if (dialect === 'sqlite') return `CAST(${column} AS TEXT) = :${name}`;
    if (dialect === 'postgres') return `${column} = :${name}`;
    // Bare, MySQL would take any word for equal to a column that holds 0, and miss a number in the index of a BIT column.
    return `${/^-?\d/.test(text) ? 'COALESCE' : 'CONCAT'}(${column}) = :${name}`;
  }
}
