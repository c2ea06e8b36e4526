import fc from 'fast-check';
import { PermissionSet, type Subject, WildcardPermission } from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { grants, permission } from '../permission/arbitraries';
import { TableRealm } from '../support/accounts';
import { recordingLogger } from '../support/logger';
import { managerOf } from '../support/manager';

const range = (count: number) => [...Array(count).keys()];
const docs = (count: number, prefix = 'doc:read:') => range(count).map((id) => `${prefix}${id}`);

function crowdOf(accounts: Record<string, any[]>, options = {}) {
  const table = Object.entries(accounts).map(([name, permissions]) => [name, { permissions }]);
  const realm = new TableRealm(Object.fromEntries(table));
  const logger = recordingLogger();
  const manager = managerOf({ realms: [realm], logger, ...options });
  const loadAll = async () => {
    const subjects: Record<string, Subject> = {};
    for (const name of Object.keys(accounts)) subjects[name] = await manager.subjectFor(name);
    return subjects;
  };
  return { realm, logger, manager, loadAll };
}

describe('grants that users share', () => {
  const story = fc.record({
    roles: fc.array(grants, { minLength: 1, maxLength: 4 }),
    loads: fc.array(
      fc.record({
        user: fc.nat(3),
        roles: fc.array(fc.nat(3), { maxLength: 3 }),
        own: grants,
        isOwnFirst: fc.boolean(),
      }),
      { minLength: 2, maxLength: 10 },
    ),
    questions: fc.array(permission, { minLength: 15, maxLength: 15 }),
    caseSensitive: fc.boolean(),
    // The small ones fill the room for shared grants halfway through a user.
    maxBytes: fc.constantFrom(20_000, 100_000, 2 ** 26),
  });

  it('never answer for a user who does not hold them, whoever is loaded before or after', async () => {
    const check = fc.asyncProperty(story, async ({ roles, loads, questions, caseSensitive, maxBytes }) => {
      const { realm, manager } = crowdOf({}, { caseSensitive, cache: { maxBytes } });
      const kept: { subject: Subject; held: string[] }[] = [];
      for (const load of loads) {
        const ofRoles = load.roles.flatMap((role) => roles[role] ?? []);
        const held = load.isOwnFirst ? [...load.own, ...ofRoles] : [...ofRoles, ...load.own];
        realm.accounts[`user${load.user}`] = { permissions: held };
        await manager.clearCachedAuthorization(`user${load.user}`);
        kept.push({ subject: await manager.subjectFor(`user${load.user}`), held });
      }

      const asked = [...questions, ...roles.flat(), ...loads.flatMap(({ own }) => own)];
      const implies = (grant: string, wanted: string) =>
        new WildcardPermission(grant, { caseSensitive }).implies(wanted);
      for (const { subject, held } of kept) {
        const alone = new PermissionSet(held, { caseSensitive });
        const expected = asked.map((wanted) => held.some((grant) => implies(grant, wanted)));
        expect(subject.isPermittedEach(asked)).toEqual(expected);
        expect(subject.isPermittedEach(asked.map((wanted) => new WildcardPermission(wanted)))).toEqual(expected);
        expect(subject.getGrants().permissions).toEqual(alone.toStrings());
        expect(subject.permittedValues('a:?')).toEqual(alone.permittedValues('a:?'));
        for (const wanted of questions) {
          const explanation = subject.explain(wanted);
          if (explanation.permitted) {
            expect(alone.toStrings()).toContain(explanation.grant);
            expect(implies(explanation.grant, wanted)).toBe(true);
          } else expect(explanation.nearest.map(({ grant }) => grant)).toEqual(alone.nearestMisses(wanted));
        }
      }
      await manager.close();
    });
    await fc.assert(check, { seed: 13, numRuns: 150 });
  });

  it('are told from others whose hashes collide with theirs', async () => {
    const held = docs(50_000);
    const { bob } = await crowdOf({ ann: held, bob: held }, { cache: { maxBytes: 2 ** 29 } }).loadAll();
    // About ten of these meet one of the held in thirty bits.
    expect(range(200_000).filter((id) => bob.isPermitted(`doc:read:x${id}`))).toEqual([]);
    expect(range(100_000).filter((id) => bob.isPermitted(new WildcardPermission(`doc:read:y${id}`)))).toEqual([]);
    expect(held.every((grant) => bob.isPermitted(grant))).toBe(true);
  });

  it('give the same answers to questions that come again, while other users ask theirs', async () => {
    const accounts = Object.fromEntries(range(300).map((user) => [`u${user}`, [...docs(50), `inbox:${user}`]]));
    const subjects = Object.values(await crowdOf(accounts).loadAll());
    let wrong = 0;
    for (let round = 0; round < 1000; round++) {
      const inbox = (round * 7) % 37;
      subjects.forEach((subject, user) => subject.isPermitted(`inbox:${inbox}`) !== (user === inbox) && wrong++);
    }
    expect(wrong).toBe(0);
  });

  it('are explained by the widest grant, and by near misses that the user holds', async () => {
    const role = [...docs(1000), 'doc:update:7', 'order:read:7', 'order:*:7'];
    const secret = ['doc:update:secret'];
    const crowd = crowdOf({ ann: [...role, ...secret], bob: [...role, ...secret], eve: [...role, 'order:read'] });
    const { bob, eve } = await crowd.loadAll();
    expect(bob.explain('order:read:7')).toMatchObject({ grant: 'order:read:7' });
    expect(eve.explain('order:read:7')).toMatchObject({ grant: 'order:read' });
    expect((eve.explain('doc:update:8') as any).nearest.map(({ grant }: any) => grant)).toEqual([
      'doc:update:7',
      'doc:read:8',
      'doc:read:0',
    ]);
  });

  it('are listed in the order of the realm, or sorted when that order is long and jumbled', async () => {
    const [first, second] = [docs(500, 'z:'), docs(500, 'a:')];
    const jumbled = first.toReversed();
    const crowd = crowdOf({ ann: [...first, ...second], bob: [...second, 'own', ...first], eve: jumbled });
    const { bob, eve } = await crowd.loadAll();
    expect(bob.getGrants().permissions).toEqual([...second, 'own', ...first]);
    expect(eve.getGrants().permissions).toEqual(jumbled.toSorted());
  });

  it('go through a resolver, and leave custom permissions with their holder', async () => {
    const permissionResolver = {
      resolvePermission: (text: string) => new WildcardPermission(text.replaceAll('/', ':')),
    };
    const custom = { implies: (wanted: any) => String(wanted) === 'vault' };
    const crowd = crowdOf(
      { ann: ['doc/read', custom], bob: ['doc/read', custom], eve: ['doc/read'] },
      { permissionResolver },
    );
    const { bob, eve } = await crowd.loadAll();
    expect(bob.isPermittedEach(['doc/read/7', 'doc/update', 'vault'])).toEqual([true, false, true]);
    expect(eve.isPermittedEach(['doc/read/7', 'doc/update', 'vault'])).toEqual([true, false, false]);
  });
});

describe('cache.maxBytes', () => {
  const cache = { maxBytes: 3 * 2 ** 20 };
  const reloadsOf = async (accounts: Record<string, string[]>) => {
    const { realm, loadAll, logger } = crowdOf(accounts, { cache });
    await loadAll();
    await loadAll();
    const reloads = realm.calls.authorization - Object.keys(accounts).length;
    expect(logger.text('warn').match(/Raise cache.maxBytes/g) ?? []).toHaveLength(reloads > 0 ? 1 : 0);
    return reloads;
  };

  it('has room for many users of the same roles', async () => {
    expect(
      await reloadsOf(Object.fromEntries(range(500).map((user) => [`u${user}`, [...docs(500), `own:${user}`]]))),
    ).toBe(0);
  });

  it('gives shared grants with lists room for several roles', async () => {
    const roleOf = (user: number) => range(100).map((thing) => `t${user % 6}:thing${thing}:read,update,delete`);
    expect(await reloadsOf(Object.fromEntries(range(100).map((user) => [`u${user}`, roleOf(user)])))).toBe(0);
  });

  it('counts shared grants against it too', async () => {
    const own = range(6).map((user) => [`u${user}`, docs(1000, `own:${user}:`)]);
    expect(await reloadsOf(Object.fromEntries(own))).toBe(0);
    const shared = range(2).map((user) => [`s${user}`, docs(1500)]);
    expect(await reloadsOf(Object.fromEntries([...shared, ...own]))).toBeGreaterThan(0);
  });

  it('lets go of users whose own grants pass it', async () => {
    expect(await reloadsOf(Object.fromEntries(range(50).map((user) => [`u${user}`, docs(500, `own:${user}:`)])))).toBe(
      50,
    );
  });

  it('counts the length of a grant', async () => {
    expect(
      await reloadsOf(Object.fromEntries(range(50).map((user) => [`u${user}`, [`${user}`.padEnd(60_000, 'x')]]))),
    ).toBe(50);
  });

  it('serves a user who is too large for it, and says so once', async () => {
    const { loadAll, logger } = crowdOf({ ann: docs(20_000) }, { cache });
    await loadAll();
    expect((await loadAll()).ann.isPermitted('doc:read:19999')).toBe(true);
    expect(logger.text('warn').match(/Raise cache.maxBytes/g)).toHaveLength(1);
  });
});

it('lets other work run while a long list is compiled', async () => {
  const { loadAll } = crowdOf({ ann: docs(100_000) });
  let turns = 0;
  const timer = setInterval(() => turns++, 1);
  const { ann } = await loadAll().finally(() => clearInterval(timer));
  expect(turns).toBeGreaterThan(2);
  expect(ann.isPermittedEach(['doc:read:99999', 'doc:read:100000'])).toEqual([true, false]);
});
