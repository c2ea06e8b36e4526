import type { MigrationInterface, QueryRunner } from 'typeorm';
import { dataSourceOf, SqlDatabase } from './sql-database';

/** For `caseSensitive`: makes MariaDB and MySQL tell the names of `ShiroPermission` apart by case, as the others do. */
export class ExactShiroPermissions implements MigrationInterface {
  readonly name = 'ExactShiroPermissions1700000000002';

  up(queryRunner: QueryRunner): Promise<void> {
    return redefineName(queryRunner, 'CHARACTER SET utf8mb4 COLLATE utf8mb4_bin');
  }

  /** Fails, and changes nothing, while two names differ by case alone. */
  down(queryRunner: QueryRunner): Promise<void> {
    return redefineName(queryRunner, '');
  }
}

async function redefineName(queryRunner: QueryRunner, collation: string): Promise<void> {
  const dataSource = dataSourceOf(queryRunner);
  const db = new SqlDatabase(dataSource);
  if (db.dialect !== 'mysql') return;
  const table = db.column(`${dataSource.options.entityPrefix ?? ''}shiro_permission`);
  await queryRunner.query(`ALTER TABLE ${table} MODIFY name varchar(255) ${collation} NOT NULL`);
}
