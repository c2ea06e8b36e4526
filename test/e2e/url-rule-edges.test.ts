import { type FilterContext, IniRealm } from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { PASSWORD } from '../support/accounts';
import { type AppSetup, startApp } from '../support/app';

const start = (options: AppSetup['options'], setup?: AppSetup) => startApp('express', { options, ...setup });

describe('a URL rule', () => {
  it('is refused when it would guard less than it seems to', async () => {
    const { manager } = await start({ filterChain: { '/**': 'anon' } });
    for (const [pattern, chain, cause] of [
      ['/a', 'roles', /at least one role/],
      ['/a', 'authcBasic[GET, PSOT]', /"PSOT" is not an argument/],
      ['/a', 'authc[POST]', /"POST" is not an argument/],
      ['/a', 'ip[10.0.0.0/8/24]', /not an address/],
      ['/a', 'ip[10.0.0.0/0024]', /not an address/],
      ['/a', 'roles[staff] noAccess', /comma is missing/],
      ['/caf%C3%A9/**', 'authc', /percent-encoding/],
      ['/orders/{id}', 'authc', /named parameters/],
      ['/admin/** ', 'authc', /white space/],
    ] as const) {
      expect(() => manager.checkFilterChain({ [pattern]: chain })).toThrow(cause);
    }
  });

  it('for /* covers the root', async () => {
    const { visitor } = await start({ filterChain: { '/*': 'noAccess', '/**': 'anon' } });
    expect(await visitor().status('/')).toBe(403);
  });

  it('is not passed by a target in absolute form', async () => {
    const { visitor, port } = await start({ filterChain: { '/auth/**': 'noAccess', '/**': 'anon' } });
    expect(await visitor().status(`http://127.0.0.1:${port}/auth/who`)).toBe(400);
    expect(await visitor().status('*', 'OPTIONS')).toBe(400);
  });

  it('refuses a percent-encoded letter or control character', async () => {
    const guest = (await start({ filterChain: { '/**': 'anon' } })).visitor();
    for (const code of ['%70', '%79', '%6F', '%00', '%09']) expect(await guest.status(`/a${code}`), code).toBe(400);
  });

  it('runs no filter after one that has answered', async () => {
    const maintenance = { isAccessAllowed: ({ response }: FilterContext) => (response.send(503), true) };
    const { visitor } = await start({
      filters: { maintenance },
      loginUrl: '/login',
      filterChain: { '/**': 'maintenance, authc' },
    });
    const { status, headers } = await visitor().post('/login', { username: 'alice', password: PASSWORD });
    expect([status, headers['set-cookie']]).toEqual([503, undefined]);
  });

  it('holds for both readings of an encoded slash', async () => {
    const { visitor } = await start({ filterChain: { '/files/private/*': 'noAccess', '/**': 'anon' } });
    for (const path of ['/files/private%2Fa', '/files/%2Fprivate%2F%2Fa'])
      expect(await visitor().status(path)).toBe(403);
    expect(await visitor().status('/files/.%2Fprivate/a')).toBe(400);
  });

  it.each([
    ['/login', '/log/in'],
    ['https://sso.example/login', '/https:/sso.example/login'],
  ])('does not take for the login page %s the path %s', async (loginUrl, path) => {
    const { visitor } = await start({ loginUrl, filterChain: { '/**': 'user' } });
    expect(await visitor().status(path)).toBe(401);
  });

  it('with ssl[port] needs that port', async () => {
    const { visitor } = await start({ filterChain: { '/**': 'ssl[8443]' } }, { trustProxy: true });
    const via = async (host: string) =>
      (await visitor().get('/auth/who', { host, 'x-forwarded-proto': 'https' })).status;
    expect([await via('app.example:8443'), await via('app.example')]).toEqual([200, 302]);
  });

  it('with ssl redirects to no host that is only part of the Host header', async () => {
    const { visitor } = await start({ filterChain: { '/**': 'ssl' } });
    expect((await visitor().get('/', { host: 'app.example@other.example' })).status).toBe(400);
  });
});

it('the options win over the rules, login page and timeout of a shiro.ini', async () => {
  const text = `[main]\nshiro.loginUrl = /old\nsecurityManager.sessionManager.globalSessionTimeout = 3600000\n[users]\nalice = ${PASSWORD}\n[urls]\n/** = anon`;
  const { visitor, login, manager } = await start({
    realms: [new IniRealm({ text })],
    loginUrl: '/login',
    session: { timeout: 60_000 },
    filterChain: { '/auth/**': 'anon', '/**': 'user' },
  });
  expect(await visitor().status('/old')).toBe(401);
  await login('alice');
  const [{ lastAccessAt, expiresAt }] = await manager.sessions.list('alice');
  expect(+expiresAt - +lastAccessAt).toBe(60_000);
});
