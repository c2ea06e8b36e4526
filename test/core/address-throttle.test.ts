import { UsernamePasswordToken } from 'nestjs-shiro';
import { expect, it } from 'vitest';
import { PASSWORD } from '../support/accounts';
import { MINUTE, movableClock } from '../support/clock';
import { managerOf } from '../support/manager';

function setUp(throttle: object = { maxAttemptsPerAddress: 3 }) {
  const manager = managerOf({ throttle });
  return (address: string | undefined, name: string, password = 'typo') =>
    manager
      .createSubject({ address })
      .login(new UsernamePasswordToken(name, password))
      .then(
        () => 200,
        (error) => error.getStatus(),
      );
}
const times = <T>(count: number, call: (index: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, index) => call(index)));

it('stops one password on many accounts, in parallel too, for that address and that window', async () => {
  const clock = movableClock();
  const logIn = setUp();
  const statuses = await times(8, (index) => logIn(`2001:db8::${index + 1}`, `user${index}`));
  expect(statuses.sort()).toEqual([401, 401, 401, 429, 429, 429, 429, 429]);
  expect([await logIn('2001:db8::9', 'bob', PASSWORD), await logIn('2001:db8:1::9', 'bob', PASSWORD)]).toEqual([
    429, 200,
  ]);
  clock.advance(16 * MINUTE);
  expect(await logIn('2001:db8::9', 'bob', PASSWORD)).toBe(200);
});

it("counts no success, and is not cleared by the guesser's own login", async () => {
  const logIn = setUp();
  expect(
    new Set(await times(9, (index) => logIn('192.0.2.1', ['bob', 'alice', 'admin'][index % 3], PASSWORD))),
  ).toEqual(new Set([200]));
  const statuses = [];
  for (const name of ['a', 'b', 'c'])
    statuses.push(await logIn('192.0.2.1', name), await logIn('192.0.2.1', 'bob', PASSWORD));
  expect(statuses).toEqual([401, 200, 401, 200, 401, 429]);
});

it('is off by default, and for callers with no address', async () => {
  const [plain, limited] = [setUp({}), setUp()];
  const statuses = [
    await times(20, (index) => plain('192.0.2.1', `user${index}`)),
    await times(5, (index) => limited(undefined, `user${index}`)),
  ];
  expect(new Set(statuses.flat())).toEqual(new Set([401]));
});
