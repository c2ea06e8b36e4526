import { type MigrationInterface, type QueryRunner, Table, type TableColumnOptions } from 'typeorm';
import { dataSourceOf } from './sql-database';

/** Creates the tables of `ShiroUser`, `ShiroRole` and `ShiroPermission`. */
export class CreateShiroAccounts implements MigrationInterface {
  // TypeORM records a migration under this name, and orders migrations by its last 13 digits.
  readonly name = 'CreateShiroAccounts1700000000000';

  async up(queryRunner: QueryRunner): Promise<void> {
    for (const table of accountTables(queryRunner)) await queryRunner.createTable(table);
  }

  async down(queryRunner: QueryRunner): Promise<void> {
    for (const table of accountTables(queryRunner).reverse()) await queryRunner.dropTable(table.name);
  }
}

function accountTables(queryRunner: QueryRunner): Table[] {
  const { driver, options } = dataSourceOf(queryRunner);
  const nameOf = (table: string): string => `${options.entityPrefix ?? ''}shiro_${table}`;
  const integer = driver.normalizeType({ type: 'integer' });
  const text = (name: string): TableColumnOptions => ({
    name,
    type: driver.normalizeType({ type: 'varchar' }),
    length: '255',
  });
  const flag = (name: string): TableColumnOptions => ({
    name,
    type: driver.normalizeType({ type: 'boolean' }),
    default: options.type === 'postgres' ? 'false' : '0',
  });

  const entity = (table: string, key: string, ...others: TableColumnOptions[]): Table =>
    new Table({
      name: nameOf(table),
      columns: [
        { name: 'id', type: integer, isPrimary: true, isGenerated: true, generationStrategy: 'increment' },
        text(key),
        ...others,
      ],
      indices: [{ columnNames: [key], isUnique: true }],
    });
  const link = (...ends: [string, string]): Table =>
    new Table({
      name: nameOf(ends.join('_')),
      columns: ends.map((end) => ({ name: `${end}_id`, type: integer, isPrimary: true })),
      indices: ends.map((end) => ({ columnNames: [`${end}_id`] })),
      foreignKeys: ends.map((end) => ({
        columnNames: [`${end}_id`],
        referencedTableName: nameOf(end),
        referencedColumnNames: ['id'],
        onDelete: 'CASCADE',
        onUpdate: 'CASCADE',
      })),
    });

  const password = { ...text('password_hash'), isNullable: true };
  return [
    entity('permission', 'name'),
    entity('role', 'name'),
    entity('user', 'username', password, flag('locked'), flag('disabled'), flag('credentials_expired')),
    link('role', 'permission'),
    link('user', 'role'),
    link('user', 'permission'),
  ];
}
