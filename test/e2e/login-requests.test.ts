import { Controller, Get, Res, UnauthorizedException } from '@nestjs/common';
import {
  AllowAllCredentialsMatcher,
  BearerToken,
  RequiresAuthentication,
  RequiresUser,
  type ShiroModuleOptions,
  StepUpRequiredError,
} from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { PASSWORD, TableRealm } from '../support/accounts';
import { describeOnPlatforms } from '../support/app';
import { PAGE, type Visitor } from '../support/http';

@Controller()
class Routes {
  @Get('open') open() {}
  @RequiresUser() @Get('user') user() {}
  @RequiresAuthentication() @Get('step-up') stepUp() {
    throw new StepUpRequiredError();
  }
  @Get('nest') nest() {
    throw new UnauthorizedException();
  }
  @Get('own') own(@Res() response: any) {
    response.header('WWW-Authenticate', 'Own').status(401).send();
  }
}

const FORM = { loginUrl: '/login', filterChain: { '/**': 'authc' } };
const submit = (browser: Visitor, password = PASSWORD, headers = {}) =>
  browser.send('POST', '/login', { headers: { ...PAGE, ...headers }, form: { username: 'bob', password } });

describeOnPlatforms('login requests', (startApp) => {
  const start = (options: Partial<ShiroModuleOptions>) => startApp({ controllers: [Routes], options });

  it('may be Basic in Latin-1, at one attempt each', async () => {
    const realm = new TableRealm({ jörn: { credentials: 'grün:7' } });
    const options = { realms: [realm], filterChain: { '/**': 'authcBasic' }, throttle: { maxAttempts: 2 } };
    const client = (await start(options)).visitor();
    const statuses = [];
    for (const password of ['grün:7', 'grün', 'grün', 'grün']) {
      const authorization = `Basic ${Buffer.from(`jörn:${password}`, 'latin1').toString('base64')}`;
      statuses.push((await client.get('/open', { authorization })).status);
    }
    expect([statuses, realm.calls.authentication]).toEqual([[200, 401, 401, 429], 3]);
  });

  it('may be multipart, with fields only and within the size limit', async () => {
    const { port, visitor } = await start(FORM);
    const statusOf = async (...fields: [string, string | Blob][]) => {
      const body = new FormData();
      for (const [name, value] of [['username', 'bob'] as const, ...fields]) body.append(name, value);
      return (await fetch(`http://127.0.0.1:${port}/login`, { method: 'POST', body })).status;
    };
    expect(await statusOf(['password', PASSWORD], ['photo', new Blob(['x'])])).toBe(200);
    expect(await statusOf(['password', new Blob([PASSWORD])])).toBe(401);
    expect(await statusOf(['password', PASSWORD], ['password', PASSWORD])).toBe(401);
    expect(await statusOf(['password', PASSWORD], ['photo', new Blob(['x'.repeat(20_000)])])).toBe(400);
    for (const type of ['multipart/form-data', 'multipart/form-data; boundary=b']) {
      for (const raw of ['', 'x', '--b\r\nContent-Disposition: form-data; name="a"\r\n\r\ncut']) {
        const { body } = await visitor().send('POST', '/login', { raw, headers: { 'content-type': type } });
        expect(body.message).toBe('The login is not valid multipart/form-data.');
      }
    }
  });

  it('start no session once throttled', async () => {
    const { visitor, manager } = await start({ ...FORM, throttle: { maxAttempts: 1 } });
    await submit(visitor(), 'wrong');
    let started = 0;
    manager.on('sessionStart', () => started++);
    const { headers } = await submit(visitor(), 'wrong');
    expect([headers.location, headers['set-cookie'], started]).toEqual([
      '/login?error=TOO_MANY_ATTEMPTS',
      undefined,
      0,
    ]);
  });

  describe('return to', () => {
    const frame = { 'sec-fetch-dest': 'iframe', 'sec-fetch-site': 'same-origin' };
    const embedded = { ...frame, 'sec-fetch-site': 'cross-site' };
    const fromLoginPage = { host: 'app.test', referer: 'http://app.test/login?error=X' };

    it.each([
      ['a page', { 'sec-fetch-dest': 'document' }, '/second', '/second'],
      ['a page on plain HTTP', {}, '/second', '/second'],
      ['a link clicked in a frame', { ...frame, 'sec-fetch-user': '?1' }, '/second', '/second'],
      ["another site's frame, if nothing else", embedded, '/second', '/first'],
      ["a script's page, if nothing else", { 'sec-fetch-dest': 'empty' }, '/second', '/first'],
      ['no frame of our own', frame, '/', '/first'],
      ['no prefetch', { 'sec-fetch-dest': 'document', 'sec-purpose': 'prefetch;prerender' }, '/', '/first'],
      ['nothing that the login page loads on plain HTTP', fromLoginPage, '/', '/first'],
    ])('%s', async (_, headers, alone, afterAnother) => {
      const { visitor } = await start(FORM);
      const [fresh, underWay] = [visitor(), visitor()];
      await underWay.get('/first', PAGE);
      for (const browser of [fresh, underWay]) await browser.get('/second', { ...PAGE, ...headers });
      expect((await submit(fresh)).headers.location).toBe(alone);
      expect((await submit(underWay)).headers.location).toBe(afterAnother);
    });
  });

  describe('from a wildcard origin', () => {
    it('pass for subdomains with that scheme and port only', async () => {
      const trustedOrigins = ['https://*.harbor.test', 'http://*.localhost:3000'];
      const { visitor } = await start({ ...FORM, csrf: { trustedOrigins } });
      const statusFrom = async (origin: string) => (await submit(visitor(), PASSWORD, { origin })).status;
      for (const origin of ['https://north.harbor.test', 'https://a.b.harbor.test', 'http://a.localhost:3000']) {
        expect(await statusFrom(origin), origin).toBe(302);
      }
      for (const origin of [
        'https://harbor.test',
        'https://.harbor.test',
        'https://*.harbor.test',
        'https://northharbor.test',
        'http://north.harbor.test',
        'https://north.harbor.test:8443',
        'https://north.harbor.test.other.test',
        'https://other.test/.harbor.test',
        'http://a.localhost',
      ]) {
        expect(await statusFrom(origin), origin).toBe(403);
      }
    });

    it.each([
      '*',
      'https://*',
      'https://*.com',
      'https://*.com.',
      'https://*.com:8443',
      'https://*.co.uk',
      'https://*harbor.test',
      'https://a.*.harbor.test',
      'https://*.*.harbor.test',
      'https://*.0.0.1',
    ])('cannot be allowed with %s', async (origin) => {
      await expect(async () => start({ csrf: { trustedOrigins: [origin] } })).rejects.toThrow(/trustedOrigins must be/);
    });
  });

  describe('are challenged', () => {
    const BEARER = 'Bearer realm="application"';
    const startUnder = async (chain: string, options = {}) => {
      const realm = Object.assign(new TableRealm(), {
        credentialsMatcher: new AllowAllCredentialsMatcher(),
        supports: (token: unknown) => token instanceof BearerToken,
        doGetAuthenticationInfo: ({ token }: BearerToken) => (token === 'key' ? { principal: 'alice' } : null),
      });
      const client = (await start({ realms: [realm], filterChain: { '/**': chain }, ...options })).visitor();
      return async (path: string, headers?: Record<string, string>) => {
        const { status, headers: given } = await client.get(path, headers);
        return [status, given['www-authenticate']];
      };
    };

    it('at every 401 under a rule that names a scheme', async () => {
      const get = await startUnder('authcBearer[permissive]');
      expect(await get('/user')).toEqual([401, BEARER]);
      expect(await get('/nest')).toEqual([401, BEARER]);
      expect(await get('/own')).toEqual([401, 'Own']);
      expect(await get('/open')).toEqual([200, undefined]);
      expect(await get('/open', { authorization: 'Bearer old' })).toEqual([401, `${BEARER}, error="invalid_token"`]);
      expect(await get('/step-up', { authorization: 'Bearer key' })).toEqual([
        401,
        `${BEARER}, error="insufficient_user_authentication"`,
      ]);
    });

    it('with each scheme of the rule, and with no other', async () => {
      const both = await startUnder('authcBasic[permissive], authcBearer');
      expect(await both('/open')).toEqual([401, `${BEARER}, Basic realm="application", charset="UTF-8"`]);
      expect(await (await startUnder('anon'))('/user')).toEqual([401, undefined]);
    });

    it('never in place of a redirect to loginUrl', async () => {
      const get = await startUnder('authcBasic[permissive]', { loginUrl: '/login' });
      expect(await get('/user', PAGE)).toEqual([302, undefined]);
      expect(await get('/user')).toEqual([401, expect.stringMatching(/^Basic /)]);
    });
  });
});
