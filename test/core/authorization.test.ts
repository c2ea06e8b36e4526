import fc from 'fast-check';
import {
  ConfigurationError,
  IniRealm,
  InvalidPermissionError,
  SecurityManager,
  SecurityUtils,
  UnauthenticatedError,
  UnauthorizedError,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { PASSWORD, TableRealm, tokenOf } from '../support/accounts';
import { checkpoint, MINUTE, movableClock } from '../support/clock';
import { recordingLogger } from '../support/logger';
import { loggedIn, managerOf } from '../support/manager';

describe('checks', () => {
  it('answer with booleans', async () => {
    const alice = await loggedIn(managerOf(), 'alice');
    const roles = ['staff', 'admin'];
    expect([
      alice.hasRole('staff'),
      alice.hasRole('Staff'),
      alice.hasRoles(roles),
      alice.hasAllRoles(roles),
      alice.hasAnyRole(roles),
    ]).toEqual([true, false, [true, false], false, true]);
    const wanted = ['order:update:7', 'order:update:8'];
    expect([alice.isPermittedEach(wanted), alice.isPermittedAll(wanted), alice.isPermittedAny(wanted)]).toEqual([
      [true, false],
      false,
      true,
    ]);
    expect(alice.getGrants()).toEqual({ roles: ['staff'], permissions: ['order:read', 'order:update:7'] });
  });

  it('throw 401 for a guest and 403 for a user', async () => {
    const manager = managerOf();
    const alice = await loggedIn(manager, 'alice');
    alice.checkRoles(['staff']);
    alice.checkPermissions(['order:read:1', 'order:update:7']);
    for (const [subject, type] of [
      [alice, UnauthorizedError],
      [manager.createSubject(), UnauthenticatedError],
    ] as const) {
      expect(() => subject.checkRole('admin')).toThrow(type);
      expect(() => subject.checkRoles(['staff', 'admin'])).toThrow(type);
      expect(() => subject.checkPermission('order:delete')).toThrow(type);
      expect(() => subject.checkPermissions(['order:read', 'order:delete'])).toThrow(type);
    }
  });

  it('give a guest nothing, even for an empty list, and refuse malformed questions', () => {
    const guest = managerOf().createSubject();
    expect([guest.hasAllRoles([]), guest.isPermittedAll([]), guest.isPermitted('a')]).toEqual([false, false, false]);
    expect(() => guest.checkRoles([])).toThrow(UnauthenticatedError);
    expect(() => guest.isPermitted(':')).toThrow(InvalidPermissionError);
    expect(() => guest.hasAllRoles('admin' as any)).toThrow(/array/);
  });

  it('log a malformed grant, which grants nothing', async () => {
    const logger = recordingLogger();
    const realm = new TableRealm({
      eve: { roles: [null], permissions: ['::', 42, 'a:b'] },
      text: { roles: 'admin', permissions: 'a:*' },
    });
    const manager = managerOf({ realms: [realm], logger });
    expect((await loggedIn(manager, 'eve')).isPermittedEach(['a:b', 'c'])).toEqual([true, false]);
    expect((await loggedIn(manager, 'text')).getGrants()).toEqual({ roles: [], permissions: [] });
    expect(logger.text('warn')).toMatch(/malformed permission "::"/);
  });

  it('take Permission objects and a resolver', async () => {
    class Level {
      constructor(readonly level: number) {}
      implies(other: any) {
        return other instanceof Level && other.level <= this.level;
      }
    }
    const realms = [new TableRealm({ text: { permissions: ['3'] }, object: { permissions: [new Level(3)] } })];
    const resolved = await loggedIn(
      managerOf({ realms, permissionResolver: { resolvePermission: (text) => new Level(Number(text)) } }),
      'text',
    );
    expect(resolved.isPermittedEach(['2', '4'])).toEqual([true, false]);
    expect(
      (await loggedIn(managerOf({ realms }), 'object')).isPermittedEach([new Level(2), new Level(4), 'a']),
    ).toEqual([true, false, false]);
  });

  it('explain themselves, in the debug log too', async () => {
    const logger = recordingLogger();
    const alice = await loggedIn(managerOf({ logger }), 'alice');
    expect(alice.explain('order:read:5')).toEqual({ permitted: true, grant: 'order:read', realm: 'table' });
    expect((alice.explain('order:update:8') as any).nearest[0]).toEqual({ grant: 'order:update:7', realm: 'table' });
    expect(() => alice.checkPermission('order:update:8')).toThrow('You are not allowed to do this.');
    expect(logger.text('debug')).toMatch(
      /Denied "alice": needs permission "order:update:8". Nearest grants: "order:update:7" from table/,
    );
  });

  it('list the same ids that isPermitted allows, across realms', async () => {
    const part = (...words: string[]) =>
      fc.subarray(words, { minLength: 1, maxLength: 2 }).map((chosen) => chosen.join());
    const grant = fc
      .tuple(
        part('order', 'user', '*'),
        part('read', 'edit', '*'),
        part('1', '2', 'A', '3', '*'),
        fc.constantFrom(2, 3, 3, 3, 3),
      )
      .map(([a, b, c, length]) => [a, b, c].slice(0, length).join(':'));
    const grants = fc.array(grant, { maxLength: 3 });
    await fc.assert(
      fc.asyncProperty(grants, grants, async (first, second) => {
        const realms = [
          new TableRealm({ u: { permissions: first } }, 'a'),
          new TableRealm({ u: { permissions: second } }, 'b'),
        ];
        const subject = await loggedIn(managerOf({ realms, cache: false }), 'u');
        const permitted = subject.permittedValues('order:read:?');
        for (const id of ['1', '2', '3', 'a', 'other'])
          expect(permitted.all || permitted.values.has(id)).toBe(subject.isPermitted(`order:read:${id}`));
      }),
      { seed: 5, numRuns: 200 },
    );
  });
});

describe('roleHierarchy', () => {
  it('brings lower roles and their permissions, and never higher ones', async () => {
    const text = `[users]\nann = ${PASSWORD}, manager\n[roles]\nadmin = *\nuser = doc:read`;
    const ann = await loggedIn(
      managerOf({
        realms: [new IniRealm({ text })],
        roleHierarchy: { admin: ['manager'], manager: ['clerk'], clerk: ['user'] },
      }),
      'ann',
    );
    expect([ann.hasRoles(['admin', 'manager', 'user']), ann.isPermittedEach(['doc:read', 'doc:edit'])]).toEqual([
      [false, true, true],
      [true, false],
    ]);
  });

  it('names a cycle', () => {
    expect(() => managerOf({ roleHierarchy: { a: ['b'], b: ['c'], c: ['b'] } })).toThrow(/cycle: b > c > b/);
  });
});

describe('the authorization cache', () => {
  it('makes one realm call for a hundred parallel misses, and another after the ttl', async () => {
    const clock = movableClock();
    const realm = new TableRealm();
    const manager = managerOf({ realms: [realm], cache: { ttl: MINUTE } });
    await Promise.all(Array.from({ length: 100 }, () => manager.subjectFor('alice')));
    await manager.subjectFor('alice');
    expect(realm.calls.authorization).toBe(1);
    clock.advance(MINUTE);
    await manager.subjectFor('alice');
    expect(realm.calls.authorization).toBe(2);
  });

  it('clears one user, or all', async () => {
    const realm = new TableRealm();
    const manager = managerOf({ realms: [realm] });
    const staff = async () => [
      (await manager.subjectFor('alice')).hasRole('staff'),
      (await manager.subjectFor('admin')).hasRole('staff'),
    ];
    await staff();
    realm.accounts = {};
    await manager.clearCachedAuthorization('alice');
    expect(await staff()).toEqual([false, true]);
    await manager.clearCachedAuthorization();
    expect(await staff()).toEqual([false, false]);
  });

  it('does not keep a load that began before an invalidation', async () => {
    const realm = new TableRealm();
    const manager = managerOf({ realms: [realm] });
    const slow = checkpoint();
    realm.doGetAuthorizationInfo = () => slow.pass().then(() => ({ roles: ['stale'] }));
    const early = manager.subjectFor('alice');
    await slow.reached;
    realm.doGetAuthorizationInfo = () => ({ roles: [] });
    await manager.clearCachedAuthorization('alice');
    expect((await manager.subjectFor('alice')).hasRole('stale')).toBe(false);
    slow.release();
    await early;
    expect((await manager.subjectFor('alice')).hasRole('stale')).toBe(false);
  });

  it('keeps no failure, keeps principals with one id apart, and is bounded', async () => {
    const realm = new TableRealm();
    const manager = managerOf({ realms: [realm], cache: { maxEntries: 2 } });
    realm.down = true;
    await expect(manager.subjectFor('alice')).rejects.toMatchObject({ code: 'SECURITY_UNAVAILABLE' });
    const asked: string[] = [];
    realm.doGetAuthorizationInfo = ({ tenant }) => (asked.push(tenant), { roles: [tenant] });
    for (const tenant of ['a', 'b', 'b', 'c', 'a'])
      expect((await manager.subjectFor({ id: 1, tenant } as any)).getGrants().roles).toEqual([tenant]);
    expect(asked).toEqual(['a', 'b', 'c', 'a']);
  });

  it('can be switched off, and a subject that lives on can refresh', async () => {
    const realm = new TableRealm();
    const alice = await loggedIn(managerOf({ realms: [realm], cache: false }), 'alice');
    realm.accounts.alice = {};
    expect(alice.hasRole('staff')).toBe(true);
    await alice.refresh();
    expect([alice.hasRole('staff'), alice.isAuthenticated()]).toEqual([false, true]);
  });
});

describe('the authentication cache', () => {
  it('is off by default', async () => {
    const realm = new TableRealm();
    const manager = managerOf({ realms: [realm] });
    await loggedIn(manager, 'alice');
    await loggedIn(manager, 'alice');
    expect(realm.calls).toEqual({ authentication: 2, authorization: 1 });
  });

  it('still checks the password, and logout clears both caches for an object principal', async () => {
    const realm = new TableRealm({ eve: { principal: { id: 'eve', team: 'x' } } });
    const manager = managerOf({ realms: [realm], cache: { authentication: true } });
    await loggedIn(manager, 'eve');
    const eve = await loggedIn(manager, 'eve');
    await expect(manager.createSubject().login(new UsernamePasswordToken('eve', 'wrong'))).rejects.toThrow(/not valid/);
    expect(realm.calls).toEqual({ authentication: 1, authorization: 1 });
    await eve.logout();
    await loggedIn(manager, 'eve');
    expect(realm.calls).toEqual({ authentication: 2, authorization: 2 });
  });

  it('does not keep an account that was read before an invalidation', async () => {
    const realm = new TableRealm();
    const manager = managerOf({ realms: [realm], cache: { authentication: true } });
    const slow = checkpoint();
    realm.doGetAuthenticationInfo = () => slow.pass().then(() => ({ principal: 'alice', credentials: PASSWORD }));
    const early = loggedIn(manager, 'alice');
    await slow.reached;
    realm.doGetAuthenticationInfo = () => ({ principal: 'alice', credentials: 'changed' });
    await manager.clearCachedAuthorization('alice');
    slow.release();
    await early;
    await expect(manager.createSubject().login(tokenOf('alice'))).rejects.toThrow(/not valid/);
  });
});

describe('runAs', () => {
  it('keeps a stack, and tells listeners', async () => {
    const manager = managerOf();
    const events: unknown[] = [];
    manager.on('runAs', (event) => events.push(['on', event]));
    manager.on('releaseRunAs', (event) => events.push(['off', event]));
    const admin = await loggedIn(manager, 'admin');
    const state = () => [admin.getPrincipal(), admin.isRunAs(), ...admin.hasRoles(['admin', 'staff'])];
    await admin.runAs('alice');
    await admin.runAs('bob');
    expect([...state(), admin.getOriginalPrincipal()]).toEqual(['bob', true, false, false, 'admin']);
    expect(await admin.releaseRunAs()).toBe('bob');
    expect(state()).toEqual(['alice', true, false, true]);
    await admin.releaseRunAs();
    expect(await admin.releaseRunAs()).toBeUndefined();
    expect(state()).toEqual(['admin', false, true, true]);
    expect(events).toEqual(
      [
        ['on', 'alice'],
        ['on', 'bob'],
        ['off', 'bob'],
        ['off', 'alice'],
      ].map(([what, assumed]) => [what, { principal: 'admin', assumed }]),
    );
  });

  it('needs a login, a known realm, and has a depth limit', async () => {
    const manager = managerOf();
    await expect(manager.createSubject().runAs('admin')).rejects.toThrow(UnauthenticatedError);
    const admin = await loggedIn(manager, 'admin');
    await expect(admin.runAs('bob', { realm: 'other' })).rejects.toThrow(/no realm named "other"/);
    for (let depth = 0; depth < 8; depth++) await admin.runAs('bob');
    await expect(admin.runAs('bob')).rejects.toThrow(/8 deep/);
  });
});

describe('the current subject', () => {
  it('does not exist outside execute, and follows each of two parallel jobs', async () => {
    expect(() => SecurityUtils.getSubject()).toThrow(/subject\.execute\(/);
    const manager = managerOf();
    const job = async (name: string, delay: number) =>
      (await manager.subjectFor(name)).execute(async () => {
        await new Promise((resolve) => setTimeout(resolve, delay));
        return SecurityUtils.getSubject().getPrincipal();
      });
    expect(await Promise.all([job('alice', 10), job('bob', 1)])).toEqual(['alice', 'bob']);
    expect(await manager.sessions.list('alice')).toEqual([]);
  });

  it('needs a realm named for a job when there are several', async () => {
    const manager = managerOf({ realms: [new TableRealm({}, 'a'), new TableRealm(undefined, 'b')] });
    await expect(manager.subjectFor('admin')).rejects.toThrow(/Pass \{ realm \} with one of: a, b/);
    expect((await manager.subjectFor('admin', { realm: 'b' })).hasRole('admin')).toBe(true);
  });
});

describe('options', () => {
  it.each([
    [{ realms: [] }, /realms must be an array of at least one realm/],
    [{ realms: undefined }, /realms must be/],
    [{ realms: [TableRealm] }, /realms\[0\] is a class/],
    [{ realms: [{}] }, /realms\[0\] must be an object with the methods/],
    [{ realms: [new TableRealm(), new TableRealm()] }, /Two realms are named "table"/],
    [{ sesion: {} }, /Unknown option "sesion". Use one of: .*session/],
    [{ session: { timeout: 0 } }, /session.timeout must be a whole number of milliseconds/],
    [{ cache: { tll: 1 } }, /Unknown option "cache.tll"/],
    [{ authenticationStrategy: 'any' }, /one of "atLeastOneSuccessful"/],
    [{ roleHierarchy: { admin: 'user' } }, /roleHierarchy\["admin"\] must be an array/],
  ])('refuses mistake %#', (options: any, message) => {
    const build = () => new SecurityManager({ realms: [new TableRealm()], ...options });
    expect(build).toThrow(ConfigurationError);
    expect(build).toThrow(message);
  });
});
