import { ShiroUser } from 'nestjs-shiro/typeorm';
import type { DataSource } from 'typeorm';
import { expect, it } from 'vitest';
import { describeOnDatabases } from '../support/databases';
import { RELEASES, startOnDatabase, TYPEORM } from './load';
import { PASSWORD } from './shop.mjs';

const TABLES = 'user role permission user_role user_permission role_permission session stamp attempts lock';

/** The tables as the database describes them, without the database's own name. */
async function schemaOf(dataSource: DataSource) {
  const runner = dataSource.createQueryRunner();
  const tables = await runner.getTables(TABLES.split(' ').map((name) => `shiro_${name}`));
  await runner.release();
  const byName = (a: any, b: any) => a.name.localeCompare(b.name);
  const text = JSON.stringify(tables.sort(byName), (key, value) => {
    if (key === 'database' || key === 'referencedDatabase') return undefined;
    return ['columns', 'indices', 'foreignKeys'].includes(key) ? value.toSorted(byName) : value;
  });
  return JSON.parse(text);
}

for (const release of RELEASES) {
  describeOnDatabases(`The tables of ${release}`, (db) => {
    it("need no migration, and are what today's migrations and entities describe", async () => {
      const { dataSource } = await startOnDatabase(release, db);
      expect(await dataSource.showMigrations()).toBe(false);
      expect((await dataSource.driver.createSchemaBuilder().log()).upQueries).toEqual([]);

      const fresh = await db.createDataSource(TYPEORM);
      await fresh.runMigrations();
      const released = await schemaOf(dataSource);
      expect(released).toHaveLength(10);
      expect(await schemaOf(fresh)).toEqual(released);
    });

    it('log in their accounts by the stored hashes, with their grants and flags', async () => {
      const { visitor, manager, dataSource } = await startOnDatabase(release, db);
      await manager.clearCachedAuthorization();
      const { body } = await visitor('tabled').get('/who');
      expect(body).toMatchObject({ principals: ['tabled'], realm: 'TypeOrmRealm', roles: ['auditor'] });
      expect(body.permissions.sort()).toEqual(['log:export:7', 'log:read']);

      const login = async (username: string, password = PASSWORD) => {
        const reply = await visitor().post('/login', { username, password });
        return reply.body?.code ?? reply.status;
      };
      expect(await login('tabled')).toBe(201);
      expect(await login('zoë', 'pässword 🙂')).toBe(201);
      expect(await login('zoë')).toBe('INVALID_CREDENTIALS');
      expect(await login('locked')).toBe('ACCOUNT_LOCKED');
      expect(await login('disabled')).toBe('ACCOUNT_DISABLED');
      expect(await login('credentialsExpired')).toBe('CREDENTIALS_EXPIRED');
      expect((await dataSource.getRepository(ShiroUser).save({ username: 'new' })).id).toBe(6);
    });
  });
}
