import type { MigrationInterface, QueryRunner } from 'typeorm';

export class AddOrderOwner implements MigrationInterface {
  readonly name = 'AddOrderOwner1800000000001';

  async up(runner: QueryRunner): Promise<void> {
    // TypeORM's addColumn would rebuild the table on SQLite, which then gives out the ids of deleted orders again.
    await runner.query('ALTER TABLE sample_order ADD COLUMN owner varchar(64)');
  }

  async down(runner: QueryRunner): Promise<void> {
    await runner.query('ALTER TABLE sample_order DROP COLUMN owner');
  }
}
