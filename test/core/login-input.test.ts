import { BearerToken, PasswordMatcher, UnknownAccountError } from 'nestjs-shiro';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { TableRealm } from '../support/accounts';
import { loggedIn, managerOf } from '../support/manager';

it.each<[string, any]>([
  ['a custom token whose name is an object', { username: { $ne: null }, credentials: 'code' }],
  ['a bearer token that is an object', new BearerToken({ $ne: null } as any)],
  ['an empty bearer token', new BearerToken('')],
  ['a bearer token over the limit', new BearerToken('x'.repeat(8193))],
])('%s reaches no realm', async (_, token) => {
  const realm = Object.assign(new TableRealm(), { supports: () => true });
  const subject = managerOf({ realms: [realm], throttle: false }).createSubject();
  await expect(subject.login(token)).rejects.toMatchObject({ status: 401 });
  expect(realm.calls.authentication).toBe(0);
});

describe('an unknown name costs a hash', () => {
  it('when the realm tells of it by an error, and its matcher cannot simulate one', async () => {
    const simulate = vi.spyOn(PasswordMatcher.prototype, 'simulateMatch').mockResolvedValue();
    onTestFinished(() => simulate.mockRestore());
    const realm = Object.assign(new TableRealm(), { credentialsMatcher: { matches: () => true } });
    realm.doGetAuthenticationInfo = () => Promise.reject(new UnknownAccountError());
    await expect(loggedIn(managerOf({ realms: [realm] }), 'nobody')).rejects.toThrow(UnknownAccountError);
    expect(simulate).toHaveBeenCalledTimes(1);
  });
});
