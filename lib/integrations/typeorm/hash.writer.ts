import type { StoredCredentials } from '../../credentials/credentials.matcher';
import { ConfigurationError } from '../../errors/system.errors';
import { textOf } from './account-row';
import type { Dialect, SqlDatabase } from './sql-database';

const FROM_CATALOG =
  'SELECT data_type AS type, character_maximum_length AS width FROM information_schema.columns ' +
  'WHERE table_name = :table AND column_name = :column';

const COLUMN_QUERIES: Record<Dialect, string> = {
  postgres: `${FROM_CATALOG} AND (table_schema = :schema OR :schema IS NULL AND table_schema = ANY (current_schemas(false)))`,
  mysql: `${FROM_CATALOG} AND table_schema = COALESCE(:schema, DATABASE())`,
  sqlite: "SELECT type FROM pragma_table_info(:table, COALESCE(:schema, 'main')) WHERE name = :column COLLATE NOCASE",
};

/** BINARY is not among them: it pads with NULs. */
const TEXT_TYPES = /char|text|clob|blob|varbinary|bytea/i;

/** Replaces a user's password hash with a stronger one. */
export class HashWriter {
  constructor(
    private readonly db: SqlDatabase,
    private readonly target: { table: string; username?: string; password?: string },
  ) {}

  /** Changes nothing if the password was changed since `previous` was read. */
  async replace(username: string, hash: string, previous: StoredCredentials['credentials']): Promise<void> {
    if (previous == null) return;
    const { db } = this;
    const { table, username: usernameColumn = 'username', password: passwordColumn = 'password' } = this.target;
    if ((await this.widthOf(table, passwordColumn)) < hash.length) {
      throw new ConfigurationError(
        `upgradeHashes needs ${table}.${passwordColumn} to hold ${hash.length} characters. Make it varchar(255).`,
      );
    }
    const password = db.column(passwordColumn);
    const exact = (text: string): string => (db.dialect === 'mysql' ? `CAST(${text} AS BINARY)` : text);
    await db.query(
      `UPDATE ${db.table(table)} SET ${password} = :hash ` +
        `WHERE ${db.column(usernameColumn)} = :username AND ${exact(password)} = ${exact(':previous')}`,
      { hash, username, previous: typeof previous === 'string' ? previous : Buffer.from(previous) },
    );
  }

  /** Asked before each write, because MySQL outside strict mode cuts a value short without an error. 0 if unknown. */
  private async widthOf(path: string, column: string): Promise<number> {
    const { schema = null, table } = this.db.locate(path);
    const rows = await this.db.query(COLUMN_QUERIES[this.db.dialect], { schema, table, column });
    const widths = rows.map((row) => {
      const type = textOf(row.type);
      return TEXT_TYPES.test(type) ? Number(row.width ?? /\d+/.exec(type)?.[0] ?? Infinity) : 0;
    });
    return widths.length > 0 ? Math.min(...widths) : 0;
  }
}
