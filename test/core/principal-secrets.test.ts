import { describe, expect, it } from 'vitest';
import { TableRealm } from '../support/accounts';
import { loggedIn, managerOf } from '../support/manager';

async function principalOf(principal: object, credentials: unknown) {
  const realm = new TableRealm({ ann: { principal, credentials } });
  realm.credentialsMatcher = { matches: () => true };
  return (await loggedIn(managerOf({ realms: [realm] }), 'ann')).getPrincipal();
}

describe('a principal loses', () => {
  const md5 = Buffer.from('00ff10e0a1b2c3d4e5f60718293a4b5c', 'hex');
  const hex = md5.toString('hex');

  it.each([
    ['a digest of 16 bytes', md5, md5],
    ['a digest in upper-case hex', hex.toUpperCase(), md5],
    ['a digest that a CHAR column has padded', `${hex}   `, hex],
    ['a digest that a toJSON gives', { toJSON: () => hex }, hex],
    ['an earlier bcrypt hash', `$2b$10$${'a'.repeat(53)}`, 'other'],
    ['an earlier hash of Shiro', `$shiro1$SHA-256$500000$${'a'.repeat(24)}$${'b'.repeat(44)}`, 'other'],
  ])('%s, under any name', async (_, held, credentials) => {
    expect(await principalOf({ id: 1, held, login: { id: held } }, credentials)).toEqual({ id: 1, login: {} });
  });

  it('credentials that are neither text nor bytes', async () => {
    expect(await principalOf({ id: 1, passcode: 4711 }, 4711)).toEqual({ id: 1 });
  });
});
