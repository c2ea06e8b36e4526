import { ConfigurationError, MemoryStore, type SecurityManager, type SecurityStore } from 'nestjs-shiro';
import { RedisStore } from 'nestjs-shiro/redis';
import { CreateShiroStore, TypeOrmStore } from 'nestjs-shiro/typeorm';
import { describe, expect, it, vi } from 'vitest';
import { newRecord, PATIENT } from '../store/helpers';
import { TableRealm, tokenOf } from '../support/accounts';
import { checkpoint, MINUTE, movableClock } from '../support/clock';
import { describeOnDatabases } from '../support/databases';
import { recordingLogger } from '../support/logger';
import { loggedIn, managerOf } from '../support/manager';
import { describeWithRedis, RedisServer } from '../support/redis';

const MIGRATED = { migrations: [CreateShiroStore], migrationsRun: true };

/** ann is `ann` on the site and 42 among the staff, where the site's user 42 is someone else. */
const twoRealms = () => [
  new TableRealm({ ann: {}, bob: {}, 42: {} }, 'site'),
  new TableRealm({ ann: { principal: 42 } }, 'staff'),
];

/** Holds the next call of a method before it runs. */
function holdNext(target: any, method: string) {
  const point = checkpoint();
  const original = target[method];
  target[method] = (...args: unknown[]) => {
    target[method] = original;
    return point.pass().then(() => original.apply(target, args));
  };
  return point;
}

/** Starts a login, and holds it at the next call of a method. `finish` gives its error code, or `'ok'`. */
async function heldLogin(manager: SecurityManager, name: string, target: object, method = 'doGetAuthenticationInfo') {
  const point = holdNext(target, method);
  const subject = manager.createSubject();
  const done = subject.login(tokenOf(name)).then(
    () => 'ok',
    (error) => error.code,
  );
  await point.reached;
  return { subject, finish: () => (point.release(), done) };
}

function onInstances(storesOf: () => Promise<() => SecurityStore>) {
  const start = async () => {
    const storeOf = await storesOf();
    const [realms, store, logger] = [twoRealms(), storeOf(), recordingLogger()];
    const [a, b] = [managerOf({ realms, store, logger }), managerOf({ realms, store: storeOf(), logger })];
    return { a, b, store, logger, site: realms[0] };
  };

  it('refuses a login whose password is being checked, or whose session is being written', async () => {
    const { a, b, site, store } = await start();
    for (const [target, method] of [[site], [store, 'createSession']] as [object, string?][]) {
      const { subject, finish } = await heldLogin(a, 'bob', target, method);
      await b.sessions.revokeAll('bob');
      await b.sessions.revokeAll('someone else');
      expect([await finish(), subject.getPrincipal(), await a.sessions.list('bob')]).toEqual([
        'INVALID_CREDENTIALS',
        undefined,
        [],
      ]);
    }
  });

  it('lets in a login that began after it, whoever else is revoked meanwhile', async () => {
    const { a, b, site } = await start();
    await b.sessions.revokeAll('bob');
    const { finish } = await heldLogin(a, 'bob', site);
    await b.sessions.revokeAll('ann');
    await b.sessions.revokeAll('bob', { realm: 'staff' });
    expect([await finish(), (await b.sessions.list('bob')).length]).toEqual(['ok', 1]);
  });

  it("finds a login by a second realm's principal, as list does", async () => {
    const { a, b, site, logger } = await start();
    await Promise.all(['ann', 'ann', 'ann', '42'].map((name) => loggedIn(a, name)));
    const listed = async (principal: string | number, realm?: string) =>
      (await b.sessions.list(principal, { realm })).map((session) => session.realm).sort();
    expect([await listed(42), await listed(42, 'site'), await listed('ann', 'staff')]).toEqual([
      ['site', 'staff', 'staff', 'staff'],
      ['site'],
      [],
    ]);
    const { finish } = await heldLogin(a, 'ann', site);
    expect([await b.sessions.revokeAll(42, { realm: 'staff' }), await finish()]).toEqual([3, 'INVALID_CREDENTIALS']);
    expect([await listed('ann'), await listed(42), logger.text('warn') + logger.text('error')]).toEqual([
      [],
      ['site'],
      '',
    ]);
  });
}

describe('revokeAll on a shared memory store', () =>
  onInstances(async () => {
    const store = new MemoryStore();
    return () => store;
  }));

describeWithRedis('revokeAll on Redis', () => {
  onInstances(async () => {
    const { url } = await RedisServer.forTest();
    return () => new RedisStore({ url, ...PATIENT });
  });

  it('ends sessions and logins in flight when the memory is full', async () => {
    const redis = await RedisServer.forTest();
    const realm = new TableRealm();
    const manager = managerOf({ realms: [realm], store: new RedisStore({ url: redis.url, ...PATIENT }) });
    await loggedIn(manager, 'bob');
    const { finish } = await heldLogin(manager, 'bob', realm);
    await redis.cli('CONFIG', 'SET', 'maxmemory', 1);
    expect(await manager.sessions.revokeAll('bob')).toBe(1);
    await redis.cli('CONFIG', 'SET', 'maxmemory', 0);
    await loggedIn(manager, 'alice');
    await manager.sessions.revokeAll('alice');
    expect([await finish(), await manager.sessions.list('bob')]).toEqual(['SECURITY_UNAVAILABLE', []]);
    await loggedIn(manager, 'bob');
  });
});

describeOnDatabases('revokeAll', ({ createDataSource, name }) => {
  onInstances(async () => {
    const dataSource = await createDataSource(MIGRATED);
    const only = name === 'sql.js' && new TypeOrmStore(dataSource, PATIENT);
    return () => only || new TypeOrmStore(dataSource, PATIENT);
  });

  it('ends 1,000 sessions in a few statements, on one connection at a time', async () => {
    const dataSource = await createDataSource(MIGRATED);
    const store = new TypeOrmStore(dataSource, PATIENT);
    const manager = managerOf({ store });
    const alice = await loggedIn(manager, 'alice');
    const { owner, data } = (await store.read(alice.getSession().getHandle()!, [])).session as any;
    const rows = Array.from({ length: 999 }, () => newRecord({ owner, data })).map(
      (record) => [record.key, owner, JSON.stringify({ v: 1, ...record }), record.deadline] as const,
    );
    const values = rows.map((_, index) => `(:...row${index})`).join();
    const parameters = Object.fromEntries(rows.map((row, index) => [`row${index}`, row]));
    const insert = `INSERT INTO shiro_session (id, owner, body, expires_at) VALUES ${values}`;
    await dataSource.query(...dataSource.driver.escapeQueryWithParameters(insert, parameters));

    let [statements, open, mostOpen, events] = [0, 0, 0, 0];
    vi.spyOn(dataSource.logger, 'logQuery').mockImplementation((sql) => {
      statements++;
      if (sql.startsWith('START')) mostOpen = Math.max(mostOpen, ++open);
      if (sql.startsWith('COMMIT')) open--;
    });
    manager.on('sessionEnd', () => events++);
    expect([await manager.sessions.revokeAll('alice'), events]).toEqual([1000, 1000]);
    expect([statements < 100, mostOpen <= 1, await manager.sessions.list('alice')]).toEqual([true, true, []]);
    expect((await store.read(rows[500][0], [])).session).toBe('revoked');
  });
});

describe('revokeAll', () => {
  it('and list refuse the name of no realm', async () => {
    const { sessions } = managerOf();
    await expect(sessions.revokeAll('bob', { realm: 'Table' })).rejects.toThrow(ConfigurationError);
    await expect(sessions.list('bob', { realm: 'Table' })).rejects.toThrow(/no realm named "Table".*table/);
  });

  it.each([-2 * MINUTE, 2 * MINUTE])('does not mind a clock that is %d ms off', async (offset) => {
    const clock = movableClock();
    const realm = new TableRealm();
    const shared = { realms: [realm], store: new MemoryStore() };
    const [a, b] = [managerOf(shared), managerOf(shared)];
    const before = await heldLogin(a, 'bob', realm);
    clock.advance(offset);
    await b.sessions.revokeAll('bob');
    clock.advance(-offset);
    const after = await heldLogin(a, 'bob', realm);
    await b.sessions.revokeAll('alice');
    expect([await before.finish(), await after.finish()]).toEqual(['INVALID_CREDENTIALS', 'ok']);
  });

  it('refuses a login that outlasts the memory of revocations', async () => {
    const clock = movableClock();
    const realm = new TableRealm();
    const manager = managerOf({ realms: [realm] });
    const { finish } = await heldLogin(manager, 'bob', realm);
    await manager.sessions.revokeAll('bob');
    clock.advance(11 * MINUTE);
    expect(await finish()).toBe('SECURITY_UNAVAILABLE');
  });

  it('tells logins apart while its count of revocations runs out', async () => {
    const clock = movableClock();
    const realm = new TableRealm();
    const store = new MemoryStore();
    const manager = managerOf({ realms: [realm], store });
    await loggedIn(manager, 'bob');
    clock.advance((await store.countAttempts('revocations', 0, MINUTE)).remaining - MINUTE);
    const [alice, bob] = [await heldLogin(manager, 'alice', realm), await heldLogin(manager, 'bob', realm)];
    clock.advance(2 * MINUTE);
    await manager.sessions.revokeAll('bob');
    expect([await alice.finish(), await bob.finish()]).toEqual(['ok', 'INVALID_CREDENTIALS']);
  });

  it('does not let a refused login push out the spared session', async () => {
    const realm = new TableRealm();
    const manager = managerOf({ realms: [realm], session: { maxPerUser: 1 } });
    const except = (await loggedIn(manager, 'bob')).getSession().getHandle();
    const { finish } = await heldLogin(manager, 'bob', realm);
    await manager.sessions.revokeAll('bob', { except });
    await finish();
    expect((await manager.sessions.list('bob')).map(({ handle }) => handle)).toEqual([except]);
  });

  it("keeps few links to a second realm's principal, and none for a single identity", async () => {
    const store = new MemoryStore({ maxSessions: 3 });
    const create = vi.spyOn(store, 'createSession');
    const manager = managerOf({ realms: twoRealms(), store });
    await loggedIn(manager, 'bob');
    expect(create).toHaveBeenCalledOnce();
    for (let count = 0; count < 20; count++) await loggedIn(manager, 'ann');
    expect(create.mock.calls.length).toBeLessThanOrEqual(23);
    expect(await manager.sessions.revokeAll(42)).toBe(3);
  });

  it('ends the rest when one ending fails, a few at a time, and rejects', async () => {
    const store = new MemoryStore();
    const manager = managerOf({ store });
    for (let count = 0; count < 20; count++)
      await manager.createSubject().login(tokenOf('bob', { rememberMe: count === 0 }));
    const end = store.endSession.bind(store);
    let [calls, running, mostRunning] = [0, 0, 0];
    vi.spyOn(store, 'endSession').mockImplementation(async (...args) => {
      if (++calls <= 2) throw new Error('lost');
      mostRunning = Math.max(mostRunning, ++running);
      return end(...args).finally(() => running--);
    });
    await expect(manager.sessions.revokeAll('bob')).rejects.toMatchObject({ code: 'SECURITY_UNAVAILABLE' });
    expect([(await manager.sessions.list('bob')).length, mostRunning]).toEqual([1, 4]);
  });
});
