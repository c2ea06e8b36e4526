import { type MigrationInterface, type QueryRunner, Table } from 'typeorm';
import { State, THE_STATE } from './entities';

export class CreateSampleTables implements MigrationInterface {
  readonly name = 'CreateSampleTables1800000000000';

  async up(runner: QueryRunner): Promise<void> {
    const order = [
      { name: 'id', type: 'integer', isPrimary: true, isGenerated: true, generationStrategy: 'increment' as const },
      { name: 'item', type: 'varchar', length: '100' },
      { name: 'quantity', type: 'integer' },
    ];
    const state = [
      { name: 'id', type: 'integer', isPrimary: true },
      { name: 'revision', type: 'integer' },
      { name: 'demo', type: 'integer' },
      { name: 'urlRules', type: 'text' },
    ];
    await runner.createTable(new Table({ name: 'sample_order', columns: order }));
    await runner.createTable(new Table({ name: 'sample_state', columns: state }));
    const urlRules = '# This would close registration:\n# /**/register = noAccess';
    await runner.manager.insert(State, { ...THE_STATE, revision: 0, demo: 0, urlRules });
  }

  async down(runner: QueryRunner): Promise<void> {
    await runner.dropTable('sample_state');
    await runner.dropTable('sample_order');
  }
}
