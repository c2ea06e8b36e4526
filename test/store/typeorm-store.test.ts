import { describeStoreContract } from 'nestjs-shiro/testing';
import { CreateShiroStore, TypeOrmStore } from 'nestjs-shiro/typeorm';
import { DataSource } from 'typeorm';
import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { bindParameters } from '../../lib/integrations/typeorm/sql-database';
import { describeOnDatabases } from '../support/databases';
import { newRecord, opened, PATIENT, randomKey, storedCrowd, UNREADABLE, VERSION_1 } from './helpers';

const MIGRATED = { migrations: [CreateShiroStore], migrationsRun: true };
const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 20_000, interval: 25 });

describeOnDatabases('TypeOrmStore', ({ name, createDataSource }) => {
  let dataSource: DataSource;
  beforeAll(async () => void (dataSource = await createDataSource(MIGRATED)));

  const open = (options = {}, source = dataSource) => opened(new TypeOrmStore(source, { ...PATIENT, ...options }));
  const sql = (text: string, parameters = {}, source = dataSource) =>
    source.query(...bindParameters(source, text, parameters));
  const bodyOf = async (id: string) => (await sql('SELECT body FROM shiro_session WHERE id = :id', { id }))[0]?.body;

  describeStoreContract(name, () => new TypeOrmStore(dataSource, PATIENT), { describe, it });

  it('makes one query for a warm read', async () => {
    const { store } = open();
    const record = newRecord();
    const topics = ['everyone', record.owner!];
    await store.createSession(record);
    const first = await store.read(record.key, topics);
    const logQuery = vi.spyOn(dataSource.logger, 'logQuery');
    onTestFinished(() => logQuery.mockRestore());
    expect(await store.read(record.key, topics)).toEqual(first);
    expect(logQuery).toHaveBeenCalledTimes(1);
  });

  it('reads for the requests of one turn together, and gives each its own', async () => {
    const readAll = await storedCrowd(open().store, 200);
    const [first, rival] = await Promise.all([readAll(), readAll()]);
    expect(rival).toEqual(first);
    const logQuery = vi.spyOn(dataSource.logger, 'logQuery');
    onTestFinished(() => logQuery.mockRestore());
    expect(await readAll()).toEqual(first);
    expect(logQuery).toHaveBeenCalledTimes(2);
  });

  it('fails only the reads of a turn that need a new stamp when it cannot write', async () => {
    const { store } = open();
    const topic = randomKey();
    const warm = await store.read(null, [topic]);
    const logQuery = vi.spyOn(dataSource.logger, 'logQuery').mockImplementation((query) => {
      if (query.startsWith('INSERT')) throw new Error('read-only');
    });
    onTestFinished(() => logQuery.mockRestore());
    const [cold, again] = [store.read(null, [topic, randomKey()]), store.read(null, [topic])];
    await expect(cold).rejects.toThrow('read-only');
    expect(await again).toEqual(warm);
  });

  it('reads and writes format version 1', async () => {
    const { store, sessionOf } = open();
    await store.createSession(VERSION_1.record);
    expect(await bodyOf(VERSION_1.key)).toBe(VERSION_1.text);
    expect(await sessionOf(VERSION_1)).toEqual(VERSION_1.record);
    await store.endSession(VERSION_1.key, 'revoked');
    expect(await bodyOf(VERSION_1.key)).toBe(VERSION_1.tombstone);
    expect(await sessionOf(VERSION_1)).toBe('revoked');
  });

  it.each(UNREADABLE)('takes a record %s for absent, logs it and leaves it', async (_name, spoil, logged) => {
    const { store, logger, sessionOf } = open();
    const record = newRecord();
    await store.createSession(record);
    const body = spoil({ v: 1, ...record });
    await sql('UPDATE shiro_session SET body = :body WHERE id = :id', { body, id: record.key });

    expect(await sessionOf(record)).toBeNull();
    expect(await store.listSessions(record.owner!)).toEqual([]);
    expect(await store.updateSession(record.key, { data: '1' })).toEqual({ status: 'gone' });
    expect(await store.endSession(record.key)).toBeNull();
    const next = await store.createSession(newRecord({ owner: record.owner }), { max: 1, onLimit: 'refuseNewest' });
    expect(next.created).toBe(true);
    expect(logger.text('warn')).toContain(logged);
    expect(await bodyOf(record.key)).toBe(body);
  });

  it('sweeps expired rows, and announces each session once', async () => {
    const source = await createDataSource(MIGRATED);
    const { store, stampOf } = open({}, source);
    const doomed = Array.from({ length: 210 }, () => newRecord({ timeout: 1 }));
    const [alive, revoked] = [newRecord(), newRecord()];
    await Promise.all([...doomed, alive, revoked].map((record) => store.createSession(record)));
    await store.endSession(revoked.key, 'revoked');
    await sql('UPDATE shiro_session SET expires_at = 1 WHERE id = :id', { id: revoked.key }, source);
    await store.countAttempts('old', 1, 1);
    await store.countAttempts('new', 1, 600_000);
    await store.read(null, ['old', 'new']);
    await sql("UPDATE shiro_stamp SET expires_at = 1 WHERE id = 'old'", {}, source);
    const stamp = await stampOf('new');

    const sweepers = Array.from({ length: name === 'sql.js' ? 1 : 3 }, () => open({ sweepInterval: 20 }, source));
    const idsIn = async (table: string) =>
      (await source.query(`SELECT id FROM shiro_${table}`)).map(({ id }: any) => id);
    await eventually(async () =>
      expect(await Promise.all(['session', 'attempts', 'stamp'].map(idsIn))).toEqual([[alive.key], ['new'], ['new']]),
    );
    await Promise.all(sweepers.map((sweeper) => sweeper.store.close()));

    const announced = sweepers.flatMap(({ expired }) => expired.map(({ key }) => key));
    expect(announced.sort()).toEqual(doomed.map(({ key }) => key).sort());
    expect(sweepers.flatMap(({ logger }) => logger.lines)).toEqual([]);
    expect(await stampOf('new')).toBe(stamp);
    expect(source.isInitialized).toBe(true);
  });

  it("is not undone by the rollback of the application's transaction", async () => {
    const { store, sessionOf } = open();
    const record = newRecord();
    await store.createSession(record);
    let ending;
    const transaction = dataSource.transaction(async () => {
      expect(await sessionOf(record)).toEqual(record);
      ending = store.endSession(record.key, 'revoked');
      await new Promise((resolve) => setTimeout(resolve, 100));
      throw new Error('rolled back');
    });
    await expect(transaction).rejects.toThrow('rolled back');
    expect(await ending).toEqual(record);
    expect(await sessionOf(record)).toBe('revoked');
  });

  it('gives up on a write that is blocked, and does not make it later', async () => {
    const { store, sessionOf } = open();
    const hasty = open({ timeout: 200 }).store;
    const record = newRecord();
    await store.createSession(record);
    await dataSource.transaction(async (manager) => {
      await manager.query(`UPDATE shiro_session SET expires_at = expires_at + 1 WHERE id = '${record.key}'`);
      await expect(hasty.updateSession(record.key, { data: '1' })).rejects.toThrow(
        /no answer within 200 ms|held by a transaction/,
      );
    });
    await store.updateSession(record.key, {});
    expect(await sessionOf(record)).toEqual(record);
  });

  it('follows entityPrefix, and the migration can be undone', async () => {
    const source = await createDataSource({ ...MIGRATED, entityPrefix: 'app_' });
    const { store } = open({}, source);
    await store.createSession(newRecord());
    expect(await source.query('SELECT id FROM app_shiro_session')).toHaveLength(1);
    await source.undoLastMigration();
    await expect(store.listSessions(randomKey())).rejects.toThrow('app_shiro_session');
    await source.runMigrations();
    expect(await store.listSessions(randomKey())).toEqual([]);
  });

  it('rejects while the data source is down, and recovers', async () => {
    const source = await createDataSource(MIGRATED);
    const { stampOf } = open({}, source);
    await source.destroy();
    await expect(stampOf('everyone')).rejects.toThrow('not initialised');
    await source.initialize();
    expect(await stampOf('everyone')).toEqual(expect.any(String));
  });

  if (name === 'sql.js') return;

  it('holds a limit and loses no write across connection pools', async () => {
    const second = await new DataSource({ ...dataSource.options, migrationsRun: false }).initialize();
    onTestFinished(() => second.destroy());
    const stores = [open().store, open({}, second).store];
    const onBoth = <T>(work: (store: TypeOrmStore, index: number) => Promise<T>) =>
      Promise.all(Array.from({ length: 40 }, (_, index) => work(stores[index % 2], index)));

    const owner = randomKey();
    const results = await onBoth((store) =>
      store.createSession(newRecord({ owner }), { max: 1, onLimit: 'refuseNewest' }),
    );
    expect(results.filter(({ created }) => created)).toHaveLength(1);
    const [{ key }] = await stores[0].listSessions(owner);
    await onBoth((store, index) =>
      store.updateSession(key, { attribute: { name: `a${index}`, value: '1', maxCount: 64 } }),
    );
    expect(Object.keys((await stores[1].listSessions(owner))[0].attributes)).toHaveLength(40);
  });
});

describe('TypeOrmStore options', () => {
  it('names a mistake', () => {
    const dataSource = new DataSource({ type: 'sqljs' });
    expect(() => new TypeOrmStore({} as any)).toThrow('TypeOrmStore.dataSource');
    expect(() => new TypeOrmStore(dataSource, { timeout: 0 })).toThrow('TypeOrmStore.timeout');
    expect(() => new TypeOrmStore(dataSource, { sweepInterval: 2 ** 31 })).toThrow('24 hours at most');
    expect(() => new TypeOrmStore(dataSource, { ttl: 1 } as any)).toThrow('Unknown option "TypeOrmStore.ttl"');
  });
});
