import { createHash } from 'node:crypto';
import { AllowAllCredentialsMatcher, MemoryStore, PasswordService, UsernamePasswordToken } from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { PASSWORD, TableRealm, tokenOf } from '../support/accounts';
import { loggedIn, managerOf } from '../support/manager';

const wrong = new UsernamePasswordToken('ann', 'wrong');
const allowAll = { matches: () => true, simulateMatch() {} };

describe('the account cache', () => {
  it.each([
    ['AllowAllCredentialsMatcher', new AllowAllCredentialsMatcher(), null, 'password'],
    ['a matcher of its own', allowAll, 'unused', 'password'],
    ['a matcher of its own, by credentials', allowAll, 'unused', 'credentials'],
  ] as const)('never stands in for a realm that judges the password, with %s', async (_, matcher, credentials, key) => {
    const realm = Object.assign(new TableRealm(), { credentialsMatcher: matcher });
    realm.doGetAuthenticationInfo = async (token) => {
      await Promise.resolve();
      return token[key] === PASSWORD ? { principal: 'ann', credentials } : null;
    };
    const manager = managerOf({ realms: [realm], cache: { authentication: true } });
    await loggedIn(manager, 'ann');
    await expect(manager.createSubject().login(wrong)).rejects.toThrow(/not valid/);
    await loggedIn(manager, 'ann');
  });

  it.each([
    ['that no matcher checks', new AllowAllCredentialsMatcher(), 'unused'],
    ['without credentials', allowAll, null],
  ])('keeps no account %s', async (_, credentialsMatcher, credentials) => {
    const realm = Object.assign(new TableRealm({ ann: { credentials } }), { credentialsMatcher });
    const manager = managerOf({ realms: [realm], cache: { authentication: true } });
    await loggedIn(manager, 'ann');
    delete realm.accounts.ann;
    await expect(loggedIn(manager, 'ann')).rejects.toThrow(/not valid/);
  });

  it('uses no shared entry that was written without those checks', async () => {
    const hash = (text: string) => createHash('sha256').update(text).digest('base64url');
    const store = new MemoryStore();
    const { stamps } = await store.read(null, ['everyone', hash('principal:ann')]);
    const data = { principal: 'ann', credentials: 'unused' };
    const entry = JSON.stringify({ v: 1, stamp: stamps.join(), expiresAt: Date.now() + 60_000, data });
    const shared = {
      get: async (key: string) => (key === `shiro:authc:${hash('["table","ann"]')}` ? entry : undefined),
      set: async () => {},
    };
    const realm = Object.assign(new TableRealm({}), { credentialsMatcher: allowAll });
    const manager = managerOf({ realms: [realm], store, cache: { authentication: true, manager: shared } });
    await expect(manager.createSubject().login(wrong)).rejects.toThrow(/not valid/);
  });
});

describe('a principal', async () => {
  const hash = await new PasswordService().hash(PASSWORD);
  const digest = createHash('sha256').update('x').digest();
  const principalOf = async (principal: unknown, credentials: unknown) => {
    const realm = Object.assign(new TableRealm({ ann: { principal, credentials } }), { credentialsMatcher: allowAll });
    const subject = managerOf({ realms: [realm] }).createSubject();
    await subject.login(tokenOf('ann'));
    return subject.getPrincipal();
  };

  it.each([
    ['a hash', [hash, `${hash}  `, Buffer.from(hash), new Uint8Array(Buffer.from(hash)), Buffer.from(hash).toJSON()]],
    ['a digest', [digest, new Uint8Array(digest), digest.toString('hex')]],
    ['a digest in base64', [digest, digest.toString('base64')]],
  ])('loses %s in any form, at any depth and under any name', async (_, forms) => {
    for (const held of forms) {
      for (const credentials of forms.slice(0, 4)) {
        const row = { id: 1, passwordHash: held, pw: held, login: { value: held, history: [held], count: 2 } };
        expect(await principalOf(row, credentials)).toEqual({ id: 1, login: { history: [null], count: 2 } });
      }
    }
  });

  it('loses a hash that is not the credentials, and one that a toJSON gives', async () => {
    const row = { toJSON: () => ({ id: 1, previous: Buffer.from(hash) }) };
    expect(await principalOf(row, 'other')).toEqual({ id: 1 });
    expect((await managerOf().subjectFor({ id: 1, pw: hash } as any)).getPrincipal()).toEqual({ id: 1 });
  });

  it('loses a plain password, and keeps what only happens to equal it', async () => {
    const row = { id: 'ann', name: 'ann', password: Buffer.from('ann'), tokenCount: 3 };
    expect(await principalOf(row, 'ann')).toEqual({ id: 'ann', name: 'ann', tokenCount: 3 });
    const key = digest.toString('hex');
    expect([await principalOf({ id: key }, key), await principalOf(key, key)]).toEqual([{ id: key }, key]);
  });
});
