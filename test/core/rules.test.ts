import { PermissionSet, SimpleAccountRealm, UnauthenticatedError, UnauthorizedError } from 'nestjs-shiro';
import { MemoryStore } from 'nestjs-shiro';
import { testSubject } from 'nestjs-shiro/testing';
import { ShiroView, shiroHelpers } from 'nestjs-shiro/views';
import Handlebars from 'handlebars';
import { describe, expect, it } from 'vitest';
import { TableRealm } from '../support/accounts';
import { recordingLogger } from '../support/logger';
import { loggedIn, managerOf } from '../support/manager';

const OWN = { allow: 'order:update', when: { ownerId: 7 } };
const LOCKED = { deny: 'order', when: { locked: true } };
const [mine, theirs, locked] = [
  { id: 1, ownerId: 7, locked: false },
  { id: 2, ownerId: 8, locked: false },
  { id: 3, ownerId: 7, locked: true },
];

function setUp(accounts: Record<string, any>, options = {}) {
  const [realm, logger] = [new TableRealm(accounts), recordingLogger()];
  return { realm, logger, manager: managerOf({ realms: [realm], logger, ...options }) };
}

describe("a realm's rules", () => {
  it('answer for records, and for nobody else who shares their grants', async () => {
    const permissions = ['order:update:2', 'invoice'];
    const { manager } = setUp({
      ann: { permissions, rules: [OWN, LOCKED, { deny: 'invoice' }] },
      bob: { permissions },
    });
    const [ann, bob] = [await loggedIn(manager, 'ann'), await loggedIn(manager, 'bob')];
    const allowed = (subject: typeof ann) =>
      [mine, theirs, locked].map((it) => subject.isPermittedOn('order:update:{id}', it));
    expect([allowed(ann), allowed(bob)]).toEqual([
      [true, true, false],
      [false, true, false],
    ]);
    expect([ann.isPermitted('invoice'), bob.isPermitted('invoice')]).toEqual([false, true]);
  });

  it('refuse a guest with a 401, and a missing record as a forbidden one', async () => {
    const { manager } = setUp({ ann: { rules: [OWN] } });
    const ann = await loggedIn(manager, 'ann');
    ann.checkPermissionOn('order:update:{id}', mine);
    for (const record of [theirs, null]) {
      expect(() => ann.checkPermissionOn('order:update:{id}', record)).toThrow(UnauthorizedError);
    }
    expect(() => manager.createSubject().checkPermissionOn('order:update:{id}', mine)).toThrow(UnauthenticatedError);
    expect(manager.createSubject().permittedWhere('order:update:{id}')).toEqual({ kind: 'never' });
  });

  it.each([0, 1])('deny what another realm allows, with the denying realm at %i', async (place) => {
    const realms = [new TableRealm({ ann: { permissions: ['*'] } }, 'allows')];
    realms.splice(place, 0, new TableRealm({ ann: { rules: [{ deny: 'order:*:3' }] } }, 'denies'));
    const ann = await loggedIn(managerOf({ realms }), 'ann');
    expect(['order:read:3', 'order:read:2'].map((it) => ann.isPermitted(it))).toEqual([false, true]);
    expect([locked, mine].map((it) => ann.isPermittedOn('order:read:{id}', it))).toEqual([false, true]);
    expect(ann.permittedWhere('order:read:{id}')).toMatchObject({ kind: 'idNotIn', ids: ['3'] });
    expect(ann.permittedValues('order:read:?')).toEqual({ all: false, values: new Set(), allExcept: new Set(['3']) });
    const deniedBy = { rule: { deny: 'order:*:3' }, realm: 'denies' };
    expect(ann.explain('order:read:3')).toEqual({ permitted: false, nearest: [], deniedBy });
    expect(ann.explainOn('order:read:{id}', locked)).toEqual({ permitted: false, nearest: [], deniedBy });
    expect(ann.getGrants()).toEqual({ roles: [], permissions: [], rules: [{ allow: '*' }, { deny: 'order:*:3' }] });
  });

  it('come with the roles that the hierarchy implies', async () => {
    const { realm, manager } = setUp(
      { ann: { roles: ['boss'], permissions: ['*'] } },
      { roleHierarchy: { boss: ['clerk'] } },
    );
    Object.assign(realm, { doGetRoleRules: (roles: string[]) => roles.map((role) => ({ deny: `till:${role}` })) });
    const ann = await loggedIn(manager, 'ann');
    expect([ann.isPermitted('till:clerk'), ann.isPermitted('till:boss')]).toEqual([false, true]);
  });

  it('reach those whom another realm logs in with authorizesOtherRealms, and a warning asks for that', async () => {
    const denies = new TableRealm({ ann: { rules: [{ deny: 'order' }] } }, 'denies');
    const logger = recordingLogger();
    const realms = [new TableRealm({ ann: { permissions: ['*'] } }), denies];
    const loose = managerOf({ realms, logger });
    for (let time = 0; time < 2; time++) await loggedIn(loose, 'ann');
    expect(logger.text('warn')).toMatch(/^Realm denies .*authorizesOtherRealms[^\n]*$/);

    Object.assign(denies, { authorizesOtherRealms: true });
    const tight = managerOf({ realms });
    expect((await tight.subjectFor('ann', { realm: 'table' })).isPermitted('order')).toBe(false);
    await tight.clearCachedAuthorization();
    denies.down = true;
    await expect(loggedIn(tight, 'ann')).rejects.toMatchObject({ code: 'SECURITY_UNAVAILABLE' });
  });

  it.each([['1,2,3'], [[1, 2]], ['']])("are not a row's column of ids, such as %j", async (rules) => {
    const ann = await loggedIn(setUp({ ann: { permissions: ['order'], rules } }).manager, 'ann');
    expect(ann.isPermitted('order')).toBe(true);
  });

  it('are explained', async () => {
    const ann = await loggedIn(setUp({ ann: { rules: [OWN] } }).manager, 'ann');
    const missed = { permitted: false, nearest: [], conditional: [{ rule: OWN, realm: 'table' }] };
    expect([ann.explain('order:update:1'), ann.explainOn('order:update:{id}', theirs)]).toEqual([missed, missed]);
    expect(ann.explainOn('order:update:{id}', mine)).toEqual({
      permitted: true,
      grant: OWN.allow,
      realm: 'table',
      when: OWN.when,
    });
  });

  it('are logged when malformed, and so is a missing field, once', async () => {
    const rules = [
      { allow: 'a', when: { ownerId: undefined } },
      { deny: 'b', when: { x: { like: 'secret' } } },
      LOCKED,
    ];
    const { manager, logger } = setUp({
      ann: { permissions: ['order'], rules },
      bob: { permissions: ['*'], rules: '[{"deny":"a"}]' },
    });
    const ann = await loggedIn(manager, 'ann');
    for (const record of [{ id: 1 }, { id: 2 }, {}]) expect(ann.isPermittedOn('order:read:{id}', record)).toBe(false);
    expect((await loggedIn(manager, 'bob')).isPermitted('order')).toBe(false);
    expect(logger.text('warn').split('\n')).toEqual([
      expect.stringMatching(/rule for "a".*undefined for ownerId.*It grants nothing/),
      expect.stringMatching(/rule for "b".*"like".*It denies with no condition/),
      expect.stringMatching(/"order" needs the field locked/),
      expect.stringMatching(/"order:read:\{id\}" needs the field id/),
      expect.stringMatching(/malformed rules.*Everything is denied/),
    ]);
    expect(logger.text()).not.toContain('secret');
  });

  it('reach another instance through the shared cache, where a reader who knows of none finds no more', async () => {
    const entries = new Map<string, string>();
    const cache = {
      manager: {
        get: async (key: string) => entries.get(key),
        set: async (key: string, text: string) => entries.set(key, text),
      },
    };
    const store = Object.assign(new MemoryStore(), { shared: true });
    const early = { allow: 'report', when: { at: { lt: new Date('2026-01-01T00:00:00Z') }, by: 2n ** 60n } };
    const accounts = {
      ann: { permissions: ['order', 'invoice'], rules: [LOCKED, early, { deny: 'memo', when: {} }, { allow: 'memo' }] },
    };
    const [first, second] = [setUp(accounts, { cache, store }), setUp(accounts, { cache, store })];
    await first.manager.subjectFor('ann');
    const ann = await second.manager.subjectFor('ann');
    expect(second.realm.calls.authorization).toBe(0);
    expect([mine, locked].map((it) => ann.isPermittedOn('order:read', it))).toEqual([true, false]);
    expect([0, 2e12].map((at) => ann.isPermittedOn('report', { at: new Date(at), by: 2n ** 60n }))).toEqual([
      true,
      false,
    ]);
    expect(ann.isPermittedOn('memo', {})).toBe(false);
    expect([...entries.values()].map((text) => JSON.parse(text).data.permissions)).toEqual([['invoice']]);
  });

  it('count toward cache.maxBytes', async () => {
    const ids = [...Array(1000).keys()];
    const { manager, logger } = setUp(
      { ann: { rules: [{ allow: 'a', when: { id: { in: ids } } }] } },
      { cache: { maxBytes: 50_000 } },
    );
    await manager.subjectFor('ann');
    expect(logger.text('warn')).toContain('Raise cache.maxBytes');
  });
});

describe('rules elsewhere', () => {
  const subject = () => testSubject({ principal: 7, permissions: ['order:read'], rules: [OWN, LOCKED] });

  it('go to a browser with the snapshot', () => {
    const snapshot = JSON.parse(JSON.stringify(subject().getGrants()));
    const set = new PermissionSet(snapshot.permissions, snapshot);
    expect([mine, theirs, locked].map((it) => set.impliesOn('order:update:{id}', it))).toEqual([true, false, false]);
    expect([theirs, locked].map((it) => set.impliesOn('order:read:{id}', it))).toEqual([true, false]);
  });

  it('decide what a view shows', () => {
    const engine = Handlebars.create();
    engine.registerHelper(shiroHelpers);
    const page = engine.compile(
      '{{#each orders}}{{#hasPermissionOn "order:update:{id}" this}}+{{/hasPermissionOn}}{{#lacksPermissionOn "order:update:{id}" this}}-{{/lacksPermissionOn}}{{/each}}',
    );
    expect(page({ shiro: new ShiroView(subject()), orders: [mine, theirs, locked] })).toBe('+--');
  });

  it('are listed in a SimpleAccountRealm, which refuses a malformed one', async () => {
    const realmWith = (rules: any) => new SimpleAccountRealm([{ username: 'ann', password: 'p', rules }]);
    const ann = await managerOf({ realms: [realmWith([{ allow: 'order' }, { allow: 'memo' }, LOCKED])] }).subjectFor(
      'ann',
    );
    expect([mine, locked].map((it) => ann.isPermittedOn('order', it))).toEqual([true, false]);
    expect(ann.isPermitted('memo')).toBe(true);
    expect(() => realmWith([{ deny: 'order', when: {} }])).toThrow(/accounts\[0\]: Its condition/);
  });
});
