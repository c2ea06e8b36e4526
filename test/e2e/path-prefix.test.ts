import { Controller, Get, type MiddlewareConsumer, Module, Post } from '@nestjs/common';
import express from 'express';
import { RequiresAuthentication, RequiresRoles, type ShiroModuleOptions, UnauthenticatedError } from 'nestjs-shiro';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import { PASSWORD } from '../support/accounts';
import { type AppSetup, describeOnPlatforms, startApp } from '../support/app';
import { MINUTE, movableClock } from '../support/clock';
import { PAGE, Visitor } from '../support/http';

@Controller()
class Pages {
  @Get(['/', 'login', 'ledger']) page() {
    return 'page';
  }
  @RequiresRoles('admin') @Get('admin') admin() {}
  @RequiresAuthentication({ maxAge: MINUTE }) @Post('transfer') transfer() {}
}

const setup = (options: Partial<ShiroModuleOptions>): AppSetup => ({
  controllers: [Pages],
  options: {
    loginUrl: '/login',
    unauthorizedUrl: '/denied',
    filterChain: { '/logout': 'logout', '/tls': 'ssl', '/port': 'port[8080]', '/open/**': 'anon', '/**': 'authc' },
    ...options,
  },
});
const locationOf = async (browser: Visitor, path: string, headers = {}) =>
  (await browser.get(path, { ...PAGE, ...headers })).headers.location;
const submit = async (browser: Visitor, path: string, password = PASSWORD, headers = {}) =>
  (await browser.send('POST', path, { headers: { ...PAGE, ...headers }, form: { username: 'bob', password } })).headers
    .location;

/** `sent` is the part of the prefix that reaches the server. */
async function expectRedirectsBelow(prefix: string, browser: Visitor, sent = '') {
  const clock = movableClock();
  expect(await locationOf(browser, `${sent}/ledger?page=2`)).toBe(`${prefix}/login`);
  expect((await browser.get(`${sent}/login`, PAGE)).text).toBe('page');
  expect(await submit(browser, `${sent}/login`, 'wrong')).toBe(`${prefix}/login?error=INVALID_CREDENTIALS`);
  expect(await submit(browser, `${sent}/login`)).toBe(`${prefix}/ledger?page=2`);
  expect(await locationOf(browser, `${sent}/admin`)).toBe(`${prefix}/denied`);
  expect(await locationOf(browser, `${sent}/tls?a`)).toBe(`https://127.0.0.1${prefix}/tls?a`);
  expect(await locationOf(browser, `${sent}/port`)).toBe(`http://127.0.0.1:8080${prefix}/port`);

  clock.advance(2 * MINUTE);
  const referer = `http://127.0.0.1:${browser.port}${prefix}/ledger`;
  expect(await submit(browser, `${sent}/transfer`, '', { referer })).toBe(`${prefix}/login`);
  expect(await submit(browser, `${sent}/login`)).toBe(`${prefix}/ledger`);
  expect(await submit(browser, `${sent}/logout`)).toBe(`${prefix}/`);
  expect(await submit(browser, `${sent}/login`)).toBe(`${prefix}/`);
}

describeOnPlatforms('basePath', (start) => {
  it.each(['/login', '/portal/login'])('is in every redirect once, with the loginUrl %s', async (loginUrl) => {
    await expectRedirectsBelow('/portal', (await start(setup({ basePath: '/portal', loginUrl }))).visitor());
  });

  it('is a whole segment, and is not put before a full URL', async () => {
    const local = await start(setup({ basePath: '/log' }));
    expect(await locationOf(local.visitor(), '/ledger')).toBe('/log/login');
    const remote = await start(setup({ basePath: '/portal', loginUrl: 'https://id.example/login' }));
    expect(await locationOf(remote.visitor(), '/ledger')).toBe('https://id.example/login');
  });

  it('never comes from a header', async () => {
    const { visitor } = await start({ ...setup({}), trustProxy: true });
    expect(await locationOf(visitor(), '/ledger', { 'x-forwarded-prefix': '/other' })).toBe('/login');
  });

  it.each(['portal', '/', '/portal/', '//host', '/\\host', '/a/..', '/a?b'])('cannot be %s', async (basePath) => {
    await expect(async () => start(setup({ basePath }))).rejects.toThrow(/basePath must be a path/);
  });
});

describe('an application that Express mounts', () => {
  async function mount(path: string, given: AppSetup) {
    const { app } = await startApp('express', given);
    const server = express().use(path, app.getHttpAdapter().getInstance()).listen(0, '127.0.0.1');
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    return new Visitor((server.address() as AddressInfo).port);
  }

  const below = {
    loginUrl: '/portal/login',
    unauthorizedUrl: '/portal/denied',
    successUrl: '/portal/',
    logoutRedirectUrl: '/portal/',
  };

  it('keeps its path', async () => {
    await expectRedirectsBelow('/portal', await mount('/portal', setup(below)), '/portal');
  });

  it("can send a browser to the outer application's pages", async () => {
    const browser = await mount('/api', setup({ loginUrl: '/signin' }));
    expect([await locationOf(browser, '/api/ledger'), await submit(browser, '/api/logout')]).toEqual(['/signin', '/']);
  });

  it('has it after basePath', async () => {
    await expectRedirectsBelow('/eu/portal', await mount('/portal', setup({ basePath: '/eu' })), '/portal');
  });

  it("does not take a middleware's path for part of it", async () => {
    const refuse = () => {
      throw new UnauthenticatedError();
    };
    @Module({})
    class Refusing {
      configure(consumer: MiddlewareConsumer) {
        consumer.apply(refuse).forRoutes('open');
      }
    }
    const browser = await mount('/portal', { ...setup(below), imports: [Refusing] });
    expect(await locationOf(browser, '/portal/open/x')).toBe('/portal/login');
    expect(await submit(browser, '/portal/login')).toBe('/portal/open/x');
  });

  it('lets no path that the client chose lead off the site, or pass for the login page', async () => {
    const browser = await mount('/:tenant', setup({}));
    await locationOf(browser, '/\\host.example/ledger');
    expect(await submit(browser, '/north/login')).toBe('/ledger');
    await submit(browser, '/north/logout');
    await locationOf(browser, '/north/ledger');
    expect(await submit(browser, '/north/login')).toBe('/north/ledger');
    await submit(browser, '/north/logout');
    expect(await browser.status('/login/')).toBe(401);
  });
});
