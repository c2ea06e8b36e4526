import { Controller, ForbiddenException, HttpException } from '@nestjs/common';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { type FilterContext, RequiresRoles } from 'nestjs-shiro';
import { firstValueFrom } from 'rxjs';
import { expect, it, onTestFinished } from 'vitest';
import { PASSWORD, TableRealm } from '../support/accounts';
import { describeOnPlatforms } from '../support/app';

// Vitest fails the run on an unhandled rejection or an uncaught exception, either of which would end a process.

const fail = (value: unknown = new Error('failed')): never => {
  throw value;
};
const circular: any = {};
circular.self = circular;
const revoked = Proxy.revocable({}, {});
revoked.revoke();

const BODIES: Record<string, unknown> = {
  'a bigint': { plan: 7n },
  'a circle': circular,
  'a toJSON that throws': { toJSON: () => fail() },
  'a function': () => {},
};
const THROWN: Record<string, () => unknown> = {
  'an object without a prototype': () => Object.create(null),
  'a symbol': () => Symbol('thrown'),
  'an error whose getters throw': () =>
    Object.defineProperties(new Error(), { name: { get: fail }, message: { get: fail } }),
  'a revoked proxy': () => revoked.proxy,
};
const FILTERS: Record<string, (context: FilterContext) => any> = {
  'throws a bigint in an HttpException': () => fail(new ForbiddenException({ plan: 7n })),
  'throws the status 42': () => fail(new HttpException('no', 42)),
  'throws a getStatus that throws': () => fail({ getStatus: fail, getResponse: fail }),
  'sends the status NaN': ({ response }) => response.send(NaN),
  'sends the status 1000': ({ response }) => response.redirect('/', 1000),
  'redirects to half a character': ({ response }) => response.redirect('/\ud800'),
  'sets a header with a line break in a callback, and allows': ({ response }) =>
    new Promise((resolve) => setImmediate(() => (response.setHeader('X-Why', 'a\nb'), resolve(true)))),
};
for (const [name, body] of Object.entries(BODIES))
  FILTERS[`sends ${name}`] = ({ response }) => response.send(403, body);
for (const [name, make] of Object.entries(THROWN)) FILTERS[`throws ${name}`] = () => fail(make());

@Controller()
class Messages {
  @MessagePattern('wipe') @RequiresRoles('admin') wipe() {}
}

describeOnPlatforms('no request ends the process', (start, platform) => {
  const filtered = (isAccessAllowed: (context: FilterContext) => any) => ({
    filters: { own: { isAccessAllowed } },
    filterChain: { '/**': 'own' },
  });

  it.each(Object.keys(FILTERS))('when a filter %s', async (name) => {
    const { visitor, logger } = await start({ options: filtered(FILTERS[name]) });
    const { status, body } = await visitor().get('/auth/who');
    expect([status, body.code]).toEqual([500, 'SECURITY_MISCONFIGURED']);
    expect(logger.text('error')).toMatch(/could not be sent|filter failed/);
  });

  it('when a body can be serialised only once', async () => {
    let calls = 0;
    const body = { toJSON: () => (calls++ === 0 ? 'once' : fail()) };
    const { visitor } = await start({ options: filtered(({ response }) => response.send(402, body)) });
    expect(await visitor().get('/x')).toMatchObject({ status: 402, text: '"once"' });
  });

  it('when a filter throws in the middle of its own response', async () => {
    const { visitor, logger } = await start({ options: filtered(({ response }) => (response.raw.write('a'), fail())) });
    await expect(visitor().get('/x')).rejects.toThrow();
    expect(logger.text('error')).toMatch(/could not be answered/);
  });

  if (platform === 'express')
    it('when the platform throws', async () => {
      const options = filtered(({ response }) => {
        response.raw.statusMessage = 'a\nb';
        response.send(403);
      });
      const { visitor, logger } = await start({ options });
      expect([await visitor().status('/x'), logger.text('error')]).toEqual([500, expect.stringMatching(/be answered/)]);
    });

  it.each(Object.keys(BODIES))('when errors.format gives %s', async (name) => {
    const { app, visitor, logger } = await start({
      controllers: [Messages],
      options: { errors: { format: () => BODIES[name] }, filterChain: { '/rule': 'authc', '/**': 'anon' } },
      configure: (app) =>
        app.connectMicroservice({ transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } }),
    });
    expect([await visitor().status('/rule'), await visitor().status('/auth/me')]).toEqual([500, 500]);
    expect(logger.text('error')).toMatch(/errors.format/);

    await app.startAllMicroservices();
    const { port } = app.getMicroservices()[0].unwrap().address();
    const client = ClientProxyFactory.create({ transport: Transport.TCP, options: { host: '127.0.0.1', port } });
    onTestFinished(() => client.close());
    await expect(firstValueFrom(client.send('wipe', {}))).rejects.toMatchObject({ statusCode: 500 });
  });

  it.each([async () => fail(), async () => ({}), () => fail(Object.create(null))])(
    'when errors.format is async or throws: %#',
    async (format) => {
      const { visitor, logger } = await start({ options: { errors: { format } } });
      expect((await visitor().get('/auth/me')).body).toMatchObject({ statusCode: 401, code: 'UNAUTHENTICATED' });
      expect(logger.text('error')).toMatch(/errors.format failed/);
    },
  );

  it.each(Object.keys(THROWN))('when a listener or a realm throws %s', async (name) => {
    const realm = new TableRealm();
    const { visitor, manager, login, logger } = await start({ options: { realms: [realm] } });
    manager.on('login', () => fail(THROWN[name]()));
    await login('alice');
    realm.doGetAuthenticationInfo = () => fail(THROWN[name]());
    expect((await visitor().post('/auth/login', { username: 'alice', password: PASSWORD })).status).toBe(503);
    expect(logger.text('error')).toMatch(/listener for login failed[^]*Realm table failed/);
  });

  it.each([() => fail(), async () => fail()])('when the logger fails: %#', async (log) => {
    const logger = { error: log, warn() {}, log() {}, debug: log };
    const { visitor, manager } = await start({
      options: { ...filtered(({ request }) => request.url === '/throw' && fail()), logger },
    });
    manager.on('denied', () => fail());
    expect([await visitor().status('/deny'), await visitor().status('/throw')]).toEqual([401, 500]);
  });
});
