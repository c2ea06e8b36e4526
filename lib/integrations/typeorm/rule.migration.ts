import { type MigrationInterface, type QueryRunner, Table } from 'typeorm';
import { dataSourceOf } from './sql-database';

/** Creates the tables of `ShiroUserRule` and `ShiroRoleRule`, after `CreateShiroAccounts`. */
export class CreateShiroRules implements MigrationInterface {
  readonly name = 'CreateShiroRules1700000000003';

  async up(queryRunner: QueryRunner): Promise<void> {
    for (const table of ruleTables(queryRunner)) await queryRunner.createTable(table);
  }

  async down(queryRunner: QueryRunner): Promise<void> {
    for (const table of ruleTables(queryRunner)) await queryRunner.dropTable(table.name);
  }
}

function ruleTables(queryRunner: QueryRunner): Table[] {
  const { driver, options } = dataSourceOf(queryRunner);
  const nameOf = (table: string): string => `${options.entityPrefix ?? ''}shiro_${table}`;
  const integer = driver.normalizeType({ type: 'integer' });
  const varchar = driver.normalizeType({ type: 'varchar' });
  return ['user', 'role'].map(
    (owner) =>
      new Table({
        name: nameOf(`${owner}_rule`),
        columns: [
          { name: 'id', type: integer, isPrimary: true, isGenerated: true, generationStrategy: 'increment' },
          { name: 'effect', type: varchar, length: '10' },
          { name: 'permission', type: varchar, length: '255' },
          { name: 'when_json', type: 'text', isNullable: true },
          { name: `${owner}_id`, type: integer },
        ],
        indices: [{ columnNames: [`${owner}_id`] }],
        foreignKeys: [
          {
            columnNames: [`${owner}_id`],
            referencedTableName: nameOf(owner),
            referencedColumnNames: ['id'],
            onDelete: 'CASCADE',
            onUpdate: 'CASCADE',
          },
        ],
      }),
  );
}
