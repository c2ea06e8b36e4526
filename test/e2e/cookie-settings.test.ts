import { describe, expect, it } from 'vitest';
import { PASSWORD } from '../support/accounts';
import { startApp } from '../support/app';

const form = { username: 'alice', password: PASSWORD };

describe('the secrets of a login', () => {
  it('travel in no header that a script can read, unless that is asked for', async () => {
    const browser = (await startApp('express')).visitor();
    const { headers } = await browser.post('/auth/login', form);
    expect(JSON.stringify({ ...headers, 'set-cookie': undefined })).not.toContain(browser.cookies.get('shiro.sid'));
  });

  it("share the session cookie's scope", async () => {
    const cookie = { secure: true, sameSite: 'strict', path: '/auth' } as const;
    const { visitor } = await startApp('express', { options: { session: { cookie } } });
    const { headers } = await visitor().post('/auth/login', { ...form, rememberMe: true });
    const line = headers['set-cookie']!.find((each) => each.startsWith('shiro.remember='))!;
    expect(line.split('; ')).toEqual(expect.arrayContaining(['Secure', 'SameSite=Strict', 'Path=/auth']));
  });

  it('include a remember-me token only when the form says yes', async () => {
    const { visitor } = await startApp('express', { options: { loginUrl: '/login', filterChain: { '/**': 'authc' } } });
    for (const rememberMe of ['on', 'false', 'off', '0', '', 'not', 'temporary']) {
      const browser = visitor();
      await browser.send('POST', '/login', { form: { ...form, rememberMe } });
      expect([rememberMe, browser.cookies.size]).toEqual([rememberMe, rememberMe === 'on' ? 2 : 1]);
    }
  });
});
