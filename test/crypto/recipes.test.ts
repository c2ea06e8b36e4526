import { createHash } from 'node:crypto';
import {
  ConfigurationError,
  CryptoError,
  digest,
  HashedCredentialsMatcher,
  MemoryStore,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { TableRealm } from '../support/accounts';
import { managerOf } from '../support/manager';

type Options = ConstructorParameters<typeof HashedCredentialsMatcher>[0];

const token = (password: string, username = 'ann') => new UsernamePasswordToken(username, password);
const md5 = (...parts: (string | Buffer)[]) =>
  createHash('md5')
    .update(Buffer.concat(parts.map((part) => Buffer.from(part))))
    .digest();
const matcherOf = (options: Partial<Options>) => new HashedCredentialsMatcher({ algorithm: 'MD5', ...options });

// Not UTF-8, so that any trip through a string would show.
const salt = Buffer.from('ff00c3287f80', 'hex');
const privateSalt = Buffer.from('fe01', 'hex');
const salted = md5(salt, 'pw').toString('hex');
const withPrivateSalt: Options['input'] = ({ password, salt }) => ({
  salt: Buffer.concat([privateSalt, salt]),
  password,
});
const shiro1 = `$shiro1$MD5$2$${salt.toString('base64')}$${md5(md5(privateSalt, salt, 'pw')).toString('base64')}`;

describe.each<[string, Partial<Options>, object]>([
  ['a base64 salt', { saltEncoding: 'base64' }, { credentials: salted, salt: salt.toString('base64') }],
  ['a padded hex salt', { saltEncoding: 'hex' }, { credentials: salted, salt: salt.toString('hex').padEnd(20) }],
  ['bytes, whatever saltEncoding', { saltEncoding: 'hex' }, { credentials: salted, salt }],
  ['an encoded shared salt', { saltEncoding: 'hex', salt: salt.toString('hex') }, { credentials: salted }],
  [
    'an encoded salt prefix',
    { saltEncoding: 'hex', saltPrefixLength: 12 },
    { credentials: salt.toString('hex') + salted },
  ],
  [
    'a text salt prefix',
    { saltPrefixLength: 4 },
    { credentials: `reef${md5('reefpw').toString('hex')}`, salt: 'unused' },
  ],
  ['a salt prefix in raw bytes', { saltPrefixLength: 6 }, { credentials: Buffer.concat([salt, md5(salt, 'pw')]) }],
  [
    'a salt after the password',
    { input: ({ password, salt }) => ({ password: password + salt }) },
    { credentials: md5('pw盐').toString('hex'), salt: '盐' },
  ],
  [
    'a name as typed',
    { input: ({ username, password }) => ({ salt: username, password }) },
    { credentials: md5('annpw').toString('hex') },
  ],
  [
    'a name as stored',
    { input: ({ username, password }) => ({ salt: username, password }) },
    { credentials: md5('Annpw').toString('hex'), username: 'Ann' },
  ],
  [
    'a digest of a digest',
    { input: ({ password }) => ({ password: md5(password) }) },
    { credentials: md5(md5('pw')).toString('hex') },
  ],
  ['a private salt', { input: withPrivateSalt }, { credentials: md5(privateSalt, salt, 'pw').toString('hex'), salt }],
  ['a private salt in $shiro1$', { input: withPrivateSalt }, { credentials: shiro1 }],
])('HashedCredentialsMatcher with %s', (_, options, stored) => {
  it('takes only the password, before and after an upgrade', async () => {
    const matcher = matcherOf(options);
    const upgraded = { ...stored, credentials: await matcher.rehash(token('pw'), stored) };
    expect(upgraded.credentials).toMatch(/^\$argon2id\$/);
    for (const account of [stored, upgraded]) {
      expect(await matcher.matches(token('pw'), account)).toBe(true);
      expect(await matcher.matches(token('pW'), account)).toBe(false);
    }
  });
});

it('the name as stored reaches the matcher from a shared cache too', async () => {
  const entries = new Map<string, unknown>();
  const shared = {
    get: async (key: string) => entries.get(key),
    set: async (key: string, value: unknown) => entries.set(key, value),
    del: async () => {},
  };
  const realm = new TableRealm({ ann: { username: 'Ann', credentials: md5('Annpw').toString('hex') } });
  realm.credentialsMatcher = matcherOf({ input: ({ username, password }) => ({ salt: username, password }) });
  const store = new MemoryStore();
  for (let instance = 0; instance < 2; instance++) {
    const manager = managerOf({ realms: [realm], store, cache: { authentication: true, manager: shared as any } });
    await manager.createSubject().login(token('pw'));
  }
  expect(realm.calls.authentication).toBe(1);
});

it('a salt in another encoding is an error, and no wrong password', async () => {
  const attempt = matcherOf({ saltEncoding: 'hex' }).matches(token('pw'), { credentials: salted, salt: 'reef' });
  await expect(attempt).rejects.toThrow(CryptoError);
  await expect(attempt).rejects.toThrow(/salt is not hex/);
});

it.each([
  () => 'pw',
  () => undefined,
  () => ({ salt: 'a' }),
  () => ({ salt: 1, password: 'pw' }),
  async () => ({ password: 'pw' }),
])('an input that gives no { salt, password } is an error: %s', async (input: any) => {
  await expect(matcherOf({ input }).matches(token('pw'), { credentials: salted })).rejects.toThrow(/input must return/);
});

it.each<any>([
  { saltEncoding: 'base32' },
  { saltPrefixLength: 0 },
  { input: 'x' },
  { saltEncoding: 'hex', salt: 'reef' },
])('HashedCredentialsMatcher refuses %j', (options) => expect(() => matcherOf(options)).toThrow(ConfigurationError));

it('digest() refuses a recipe that it would not follow', async () => {
  await expect(digest('pw', { algorithm: 'MD5', saltEncoding: 'hex' } as any)).rejects.toThrow(/Unknown option/);
});
