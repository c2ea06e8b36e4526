import { MemoryStore, type SecurityManager, UsernamePasswordToken } from 'nestjs-shiro';
import { describe, expect, it, vi } from 'vitest';
import { PASSWORD, TableRealm } from '../support/accounts';
import { checkpoint, movableClock } from '../support/clock';
import { loggedIn, managerOf } from '../support/manager';

const statusOf = (manager: SecurityManager, username: string, password: string, address = 'a') =>
  manager
    .createSubject({ address })
    .login(new UsernamePasswordToken(username, password), { session: false })
    .then(
      () => 200,
      (error) => error.getStatus(),
    );

/** Holds each of the realm's next lookups at a checkpoint of its own. */
function holdLookups(realm: TableRealm, count: number) {
  const lookUp = realm.doGetAuthenticationInfo.bind(realm);
  const spy = vi.spyOn(realm, 'doGetAuthenticationInfo');
  return Array.from({ length: count }, () => {
    const point = checkpoint();
    spy.mockImplementationOnce((token) => point.pass().then(() => lookUp(token)));
    return point;
  });
}

describe('the throttle', () => {
  it.each([
    ['2001:db8::1', '2001:db8::a:b:c:d'],
    ['2001:db8::1', '2001:db8:0:0:1::'],
    ['2001:db8::1', '2001:DB8:0:0:1:2:3:4'],
    ['2001::5:6:7:8:9', '2001:0:0:5::'],
    ['2001:db8:1:2::', '2001:db8:1:2:3:4:5:6'],
  ])('counts %s and %s as one address', async (first, second) => {
    const manager = managerOf({ throttle: { maxAttempts: 1 } });
    await statusOf(manager, 'bob', 'wrong', first);
    expect(await statusOf(manager, 'bob', PASSWORD, second)).toBe(429);
  });

  it('forgives a failure once', async () => {
    const manager = managerOf({ realms: [new TableRealm({ ann: {}, Ann: {} })], throttle: { maxAttempts: 3 } });
    await statusOf(manager, 'ann', 'wrong');
    await statusOf(manager, 'Ann', 'wrong');
    for (let round = 0; round < 2; round++) expect(await statusOf(manager, 'Ann', PASSWORD)).toBe(200);
    for (let round = 0; round < 2; round++) expect(await statusOf(manager, 'ann', 'wrong')).toBe(401);
    expect(await statusOf(manager, 'ann', PASSWORD)).toBe(429);
  });

  it('forgives no failure of a name that folds alike, where the realm judges the password itself', async () => {
    const realm = new TableRealm();
    realm.doGetAuthenticationInfo = ({ username, password }) =>
      password === PASSWORD ? { principal: username, credentials: PASSWORD } : null;
    const manager = managerOf({ realms: [realm], throttle: { maxAttempts: 2 } });
    await statusOf(manager, 'ann', 'wrong');
    expect(await statusOf(manager, 'Ann', PASSWORD)).toBe(200);
    await statusOf(manager, 'ann', 'wrong');
    expect(await statusOf(manager, 'ann', PASSWORD)).toBe(429);
  });

  it('counts a right password that another realm was too far down to confirm', async () => {
    const broken = Object.assign(new TableRealm(undefined, 'broken'), { down: true });
    const manager = managerOf({
      realms: [new TableRealm(), broken],
      authenticationStrategy: 'allSuccessful',
      throttle: { maxAttempts: 1 },
    });
    expect([await statusOf(manager, 'bob', PASSWORD), await statusOf(manager, 'bob', PASSWORD)]).toEqual([503, 429]);
  });

  it.each([PASSWORD, 'wrong'])(
    "tells a stuck attempt nothing once the account's ceiling is reached: %s",
    async (password) => {
      const [clock, realm] = [movableClock(), new TableRealm()];
      const manager = managerOf({ realms: [realm], throttle: { maxAttemptsPerAccount: 1 } });
      const [point] = holdLookups(realm, 1);
      const stuck = statusOf(manager, 'bob', password, 'a');
      await point.reached;
      clock.advance(31_000);
      expect(await statusOf(manager, 'bob', 'wrong', 'b')).toBe(401);
      point.release();
      expect(await stuck).toBe(429);
    },
  );

  it("does not let an attempt that outlasted its turn give away another's", async () => {
    const [clock, realm, store] = [movableClock(), new TableRealm(), new MemoryStore()];
    const instance = () => managerOf({ realms: [realm], store, throttle: { maxAttempts: 1 } });
    const [first, second] = holdLookups(realm, 2);
    const stuck = statusOf(instance(), 'bob', PASSWORD);
    await first.reached;
    clock.advance(31_000);
    const guess = statusOf(instance(), 'bob', 'wrong');
    await second.reached;
    first.release();
    await stuck;

    const extra = statusOf(instance(), 'bob', PASSWORD);
    await new Promise(setImmediate);
    second.release();
    expect([await guess, await extra]).toEqual([401, 429]);
  });
});

it("logins that wait for their name's turn share the 503 of a frozen realm", async () => {
  const realm = new TableRealm();
  const find = realm.doGetAuthenticationInfo;
  let asked = 0;
  realm.doGetAuthenticationInfo = () => (asked++, new Promise(() => {}));
  const manager = managerOf({ realms: [realm], realmTimeout: 50 });
  const statuses = Array.from({ length: 24 }, () => loggedIn(manager, 'bob').catch((error) => error.getStatus()));
  expect([new Set(await Promise.all(statuses)), asked]).toEqual([new Set([503]), 4]);
  realm.doGetAuthenticationInfo = find;
  expect((await loggedIn(manager, 'bob')).getPrincipal()).toBe('bob');
});
