import { LockedAccountError, MemoryStore } from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { TableRealm } from '../support/accounts';
import { startApp } from '../support/app';
import { MINUTE, movableClock } from '../support/clock';
import { Visitor } from '../support/http';

const REMEMBER = 'shiro.remember';
const principalOf = async (visitor: Visitor) => (await visitor.get('/auth/who')).body.principal;

describe('a remember-me token', () => {
  it('opens no session that outlives it', async () => {
    const clock = movableClock();
    const { login } = await startApp('express', { options: { rememberMe: { maxAge: 10 * MINUTE } } });
    const browser = (await login('alice', { rememberMe: true })).copy(REMEMBER);
    clock.advance(9 * MINUTE);
    expect(await principalOf(browser)).toBe('alice');
    clock.advance(2 * MINUTE);
    expect(await principalOf(browser.copy('shiro.sid'))).toBe(null);
  });

  it('is refused by a realm that throws an authentication error', async () => {
    const { login, realm } = await startApp('express');
    const browser = (await login('alice', { rememberMe: true })).copy(REMEMBER);
    realm.acceptsRemembered = () => {
      throw new LockedAccountError();
    };
    expect([await principalOf(browser), browser.cookies.size]).toEqual([null, 0]);
  });

  it('opens nothing once one of its realms is gone', async () => {
    const store = new MemoryStore();
    const realms = [new TableRealm(), new TableRealm(undefined, 'second')];
    const { login } = await startApp('express', { options: { store, realms } });
    const { cookies } = await login('alice', { rememberMe: true });
    const { port } = await startApp('express', { options: { store } });
    expect(await principalOf(new Visitor(port, cookies))).toBe(null);
  });
});
