import type { DataSource } from 'typeorm';
import { ConfigurationError } from '../../errors/system.errors';

export type Dialect = 'postgres' | 'mysql' | 'sqlite';
export type Row = Record<string, unknown>;

const DIALECTS: Record<string, Dialect> = {
  postgres: 'postgres',
  mysql: 'mysql',
  mariadb: 'mysql',
  sqljs: 'sqlite',
  'better-sqlite3': 'sqlite',
};

export function dialectOf({ options: { type } }: DataSource): Dialect {
  const dialect = DIALECTS[type];
  if (dialect) return dialect;
  throw new ConfigurationError(`The ${type} driver is not supported. Use one of: ${Object.keys(DIALECTS).join(', ')}.`);
}

/** Drivers refuse, cut or alter a NUL and half a surrogate pair, so no stored text is taken to equal one. */
export function isStorableText(text: string): boolean {
  return !/[\0\p{Surrogate}]/u.test(text);
}

/** Escapes names and binds `:named` parameters the way the data source's driver needs. */
export class SqlDatabase {
  readonly dialect: Dialect;

  constructor(private readonly dataSource: DataSource) {
    this.dialect = dialectOf(dataSource);
  }

  column(name: string): string {
    return this.dataSource.driver.escape(name);
  }

  table(path: string): string {
    const { schema, table } = this.locate(path);
    return schema === undefined ? this.column(table) : `${this.column(schema)}.${this.column(table)}`;
  }

  /** `path` is `table` or `schema.table`. */
  locate(path: string): { schema?: string; table: string } {
    const { options } = this.dataSource;
    const [first = '', second] = path.split('.');
    if (second !== undefined) return { schema: first, table: second };
    return { schema: options.type === 'postgres' ? options.schema : undefined, table: first };
  }

  query(sql: string, parameters: Row): Promise<Row[]> {
    const [text, values] = this.dataSource.driver.escapeQueryWithParameters(sql, parameters);
    return this.dataSource.query<Row[]>(text, values);
  }
}
