import * as bcrypt from '@node-rs/bcrypt';
import {
  AllowAllCredentialsMatcher,
  ConfigurationError,
  CryptoError,
  digest,
  HashedCredentialsMatcher,
  PasswordMatcher,
  PasswordService,
  randomSalt,
  SimpleCredentialsMatcher,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { verifyHash } from '../../lib/crypto/verify-hash';
import { TableRealm } from '../support/accounts';
import { conformanceCases } from '../support/fixtures';
import { managerOf } from '../support/manager';

// The real functions still run. Which hash they were given shows the cost of a login without a stopwatch.
vi.mock('../../lib/crypto/verify-hash', { spy: true });

const token = (password: any, username = 'alice') => new UsernamePasswordToken(username, password);
const lastHash = (): any => vi.mocked(verifyHash).mock.lastCall?.[1];
const service = new PasswordService();
const md5 = { algorithm: 'MD5', iterations: 1024 };
const legacy = { credentials: '1e923b90f26d3078e0c6611427d1ace9', salt: '7G&;-' };

describe('HashedCredentialsMatcher and digest', () => {
  it.each(conformanceCases('digests'))(
    'agree with Shiro on $algorithm, $iterations rounds, $encoding',
    async ({ password, salt, stored, ...options }) => {
      const matcher = new HashedCredentialsMatcher(options);
      expect(await digest(password, { ...options, salt })).toBe(stored);
      expect(await matcher.matches(token(password), { credentials: stored, salt })).toBe(true);
      expect(await matcher.matches(token(`${password}x`), { credentials: stored, salt })).toBe(false);
    },
  );

  it.each(['sha256', 'SHA256', 'Sha-256', 'SHA_256'])('know %s', async (algorithm) => {
    expect(await digest('abc', { algorithm })).toMatch(/^ba7816bf8f01cfea/);
  });

  it('take capital hex, padding and bytes', async () => {
    const { credentials: hex, salt } = legacy;
    for (const credentials of [hex.toUpperCase(), hex.padEnd(40), Buffer.from(hex, 'hex'), Buffer.from(hex)]) {
      expect(
        await new HashedCredentialsMatcher(md5).matches(token('123456'), { credentials, salt: Buffer.from(salt) }),
      ).toBe(true);
    }
  });

  it('use the shared salt only for an account with none', async () => {
    const shared = new HashedCredentialsMatcher({ ...md5, salt: legacy.salt });
    expect(await shared.matches(token('123456'), { ...legacy, salt: null })).toBe(true);
    expect(await shared.matches(token('123456'), { ...legacy, salt: 'own' })).toBe(false);
  });

  it('report a stored value that cannot be such a digest', async () => {
    for (const credentials of ['123456', `${legacy.credentials}zz`, legacy.credentials.slice(0, 30)]) {
      await expect(
        new HashedCredentialsMatcher(md5).matches(token('123456'), { ...legacy, credentials }),
      ).rejects.toThrow(CryptoError);
    }
  });

  it('keep verifying an account after its upgrade', async () => {
    const matcher = new HashedCredentialsMatcher(md5);
    const upgraded = { ...legacy, credentials: await matcher.rehash(token('123456'), legacy) };
    expect(upgraded.credentials).toMatch(/^\$argon2id\$/);
    expect(await matcher.matches(token('123456'), upgraded)).toBe(true);
    expect(await matcher.matches(token('654321'), upgraded)).toBe(false);
    expect(await matcher.rehash(token('123456'), upgraded)).toBeUndefined();
  });

  it.each<any>([
    {},
    { algorithm: 'MD2' },
    { ...md5, iterations: 0 },
    { ...md5, iterations: 5_000_001 },
    { ...md5, encoding: 'utf8' },
    { ...md5, rounds: 2 },
  ])('refuse the options %j', async (options) => {
    expect(() => new HashedCredentialsMatcher(options)).toThrow(ConfigurationError);
    await expect(digest('x', options)).rejects.toThrow(ConfigurationError);
  });

  it('come with random salts', () => {
    expect(randomSalt()).toMatch(/^[0-9a-f]{32}$/);
    expect(randomSalt(20)).toHaveLength(40);
    expect(randomSalt()).not.toBe(randomSalt());
    expect(() => randomSalt(0)).toThrow(ConfigurationError);
  });
});

describe.each([
  ['PasswordMatcher', () => new PasswordMatcher()],
  ['HashedCredentialsMatcher', () => new HashedCredentialsMatcher(md5)],
])('%s', (_, create) => {
  it('does not store a password that bcrypt read only in part', async () => {
    const matcher = create();
    const long = { credentials: await bcrypt.hash(`${'é'.repeat(36)}right`, 4) };
    const short = { credentials: await bcrypt.hash('abc', 4) };
    for (const [password, stored] of [
      [`${'é'.repeat(36)}typo`, long],
      ['é'.repeat(36), long],
      ['abc\0abc', short],
    ] as const) {
      expect(await matcher.matches(token(password), stored)).toBe(true);
      expect(await matcher.rehash(token(password), stored)).toBeUndefined();
    }
    expect(await service.verify('abc', (await matcher.rehash(token('abc'), short))!)).toBe(true);
  });

  it('spends on an unknown user, and on one with no password, what its accounts cost', async () => {
    const matcher = create();
    await matcher.matches(token('x'), { credentials: `$shiro1$SHA-512$777$$${'A'.repeat(86)}==` });
    for (const credentials of [undefined, null, '', '  ', Buffer.alloc(0)]) {
      vi.mocked(verifyHash).mockClear();
      expect(await matcher.matches(token('  '), { credentials })).toBe(false);
      expect(lastHash()).toMatchObject({ algorithm: 'sha512', iterations: 777 });
    }
    vi.mocked(verifyHash).mockClear();
    await matcher.simulateMatch(token('x'));
    expect(lastHash()).toMatchObject({ algorithm: 'sha512', iterations: 777 });
  });

  it('keeps each unknown name to one cost where accounts differ', async () => {
    const matcher = create();
    await matcher.matches(token('x'), { credentials: await bcrypt.hash('y', 4) });
    await matcher.matches(token('x'), { credentials: await new PasswordService({ memoryCost: 64 }).hash('y') });
    const schemeOf = (name: string) => matcher.simulateMatch(token('x', name)).then(() => lastHash().scheme);
    const schemes = new Set<string>();
    for (let n = 0; n < 40; n++) {
      const scheme = await schemeOf(`user${n}`);
      expect(await schemeOf(`USER${n} `)).toBe(scheme);
      schemes.add(scheme);
    }
    expect([...schemes].sort()).toEqual(['argon2', 'bcrypt']);
  });

  it('never compares as plain text', async () => {
    await expect(create().matches(token('secret'), { credentials: 'secret' })).rejects.toThrow(CryptoError);
  });
});

it('a matcher that has met no account spends its own default', async () => {
  await new HashedCredentialsMatcher(md5).simulateMatch(token('x'));
  expect(lastHash()).toMatchObject({ algorithm: 'md5', iterations: 1024 });
  const own = new PasswordService();
  const hash = vi.spyOn(own, 'hash');
  await new PasswordMatcher(own).simulateMatch(token('x'));
  expect(hash).toHaveBeenCalledOnce();
});

it('SimpleCredentialsMatcher takes only the same, non-empty secret', async () => {
  const matches = (given: unknown, credentials: any) =>
    new SimpleCredentialsMatcher().matches(token(given), { credentials });
  expect(await matches('pä', 'pä')).toBe(true);
  expect(await matches('pä', Buffer.from('pä'))).toBe(true);
  for (const [given, stored] of [
    ['a', 'A'],
    ['a', 'a '],
    ['', ''],
    ['', null],
    [undefined, undefined],
    [['a'], 'a'],
  ]) {
    expect(await matches(given, stored)).toBe(false);
  }
});

it('AllowAllCredentialsMatcher leaves the check to the realm', async () => {
  const realm = new TableRealm();
  realm.credentialsMatcher = new AllowAllCredentialsMatcher();
  realm.doGetAuthenticationInfo = ({ password }) => (password === 'right' ? { principal: 'alice' } : null);
  const subject = managerOf({ realms: [realm] }).createSubject();
  const hash = vi.spyOn(PasswordService.prototype, 'hash');
  onTestFinished(() => hash.mockRestore());
  await expect(subject.login(token('wrong'))).rejects.toMatchObject({ code: 'INVALID_CREDENTIALS' });
  expect([subject.isAuthenticated(), hash.mock.calls.length]).toEqual([false, 0]);
  await subject.login(token('right'));
  expect(subject.getPrincipal()).toBe('alice');
});

it('gives every spelling that the throttle counts together the same dummy hash', async () => {
  const matcher = new PasswordMatcher();
  for (const cost of [4, 5]) await matcher.matches(token('x'), { credentials: await bcrypt.hash('y', cost) });
  const costFor = async (name: string) => (await matcher.simulateMatch(token('x', name)), lastHash().cost);
  for (let index = 0; index < 20; index++) {
    const costs = new Set();
    for (const name of ['strasse', 'STRAßE', 'stra\u200bsse', ' strásse']) costs.add(await costFor(name + index));
    expect(costs.size).toBe(1);
  }
});
