import { inspect } from 'node:util';
import {
  ConfigurationError,
  digest,
  DisabledAccountError,
  ExpiredCredentialsError,
  HashedCredentialsMatcher,
  IncorrectCredentialsError,
  LockedAccountError,
  PasswordMatcher,
  PasswordService,
  SimpleAccountRealm,
  SimpleCredentialsMatcher,
  UnknownAccountError,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { describe, expect, it, vi } from 'vitest';
import { verifyHash } from '../../lib/crypto/verify-hash';
import { errorOf, logIn } from './log-in';

vi.mock('../../lib/crypto/verify-hash', { spy: true });

const password = 'open-sesame';
const hashOf = (text: string) => new PasswordService({ memoryCost: 64 }).hash(text);

describe('SimpleAccountRealm', () => {
  it('logs in with the right password alone, and grants', async () => {
    const realm = new SimpleAccountRealm([{ username: 'ann', password, roles: ['clerk'], permissions: ['doc:*'] }]);
    const ann = await logIn(realm, 'ann', password);
    expect([ann.getPrincipal(), ann.hasRole('clerk'), ann.isPermittedEach(['doc:read', 'log'])]).toEqual([
      'ann',
      true,
      [true, false],
    ]);
    await expect(logIn(realm, 'ann', 'other')).rejects.toThrow(IncorrectCredentialsError);
    for (const name of ['Ann', 'constructor'])
      await expect(logIn(realm, name, password)).rejects.toThrow(UnknownAccountError);
  });

  it('verifies a hash, and never takes it as the password', async () => {
    const hash = await hashOf(password);
    const realm = new SimpleAccountRealm([{ username: 'ann', password: hash }]);
    expect((await logIn(realm, 'ann', password)).isAuthenticated()).toBe(true);
    await expect(logIn(realm, 'ann', hash)).rejects.toThrow(IncorrectCredentialsError);
    const credentialsMatcher = new SimpleCredentialsMatcher();
    expect(() => new SimpleAccountRealm([{ username: 'ann', password: hash }], { credentialsMatcher })).toThrow(
      'plain text',
    );
  });

  it('spends the same hash on a hashed, a plain and an unknown user', async () => {
    const { credentialsMatcher: matcher } = new SimpleAccountRealm([
      { username: 'ann', password: await hashOf(password) },
    ]);
    const token = new UsernamePasswordToken('someone', 'guess');
    vi.mocked(verifyHash).mockClear();
    await matcher.simulateMatch!(token);
    await matcher.matches(token, { credentials: password });
    await matcher.matches(token, { credentials: await hashOf(password) });
    expect(vi.mocked(verifyHash).mock.calls.map(([, hash]: any) => hash.memoryCost)).toEqual([64, 64, 64]);
  });

  it('takes a name and a matcher', async () => {
    const options = { name: 'staff', credentialsMatcher: new HashedCredentialsMatcher({ algorithm: 'MD5' }) };
    const realm = new SimpleAccountRealm(
      [{ username: 'ann', password: await digest(password, { algorithm: 'MD5' }) }],
      options,
    );
    expect(realm.name).toBe('staff');
    expect((await logIn(realm, 'ann', password)).isAuthenticated()).toBe(true);
    const credentialsMatcher = new PasswordMatcher();
    expect(() => new SimpleAccountRealm([{ username: 'ann', password }], { credentialsMatcher })).toThrow(
      'no known format',
    );
  });

  it.each([
    ['locked', LockedAccountError, false],
    ['disabled', DisabledAccountError, false],
    ['credentialsExpired', ExpiredCredentialsError, true],
  ])('turns away an account that is %s', async (flag, error, remembered) => {
    const realm = new SimpleAccountRealm([{ username: 'ann', password, [flag]: true }]);
    await expect(logIn(realm, 'ann', password)).rejects.toThrow(error);
    expect([realm.acceptsRemembered('ann'), realm.acceptsRemembered('nobody')]).toEqual([remembered, false]);
  });

  it.each([
    [{ username: 'ann' }, 'listed twice'],
    [{ username: undefined }, 'username must be'],
    [{ password: undefined }, 'password must be'],
    [{ password: ' ' }, 'empty'],
    [{ password: `$argon2id$${password}` }, 'malformed'],
    [{ permissions: ['doc:,'] }, 'nothing but commas'],
    [{ permissions: 'doc:*' }, 'must be an array'],
    [{ roles: [7] }, 'array of names'],
    [{ lockd: true }, 'Unknown option'],
  ])('refuses %j', (change, cause) => {
    const error = errorOf(
      () =>
        new SimpleAccountRealm([
          { username: 'ann', password },
          { username: 'bo', password, ...(change as any) },
        ]),
    );
    expect(error).toBeInstanceOf(ConfigurationError);
    expect(error.message).toContain('accounts[1]');
    expect(error.message).toContain(cause);
    expect(inspect(error)).not.toContain(password);
  });

  it('shows no password when printed', async () => {
    const hash = await hashOf(password);
    const realm = new SimpleAccountRealm([
      { username: 'ann', password },
      { username: 'bo', password: hash },
    ]);
    const shown = inspect(realm, { depth: null, showHidden: true }) + JSON.stringify(realm);
    for (const secret of [password, hash.slice(-20)]) expect(shown).not.toContain(secret);
  });
});
