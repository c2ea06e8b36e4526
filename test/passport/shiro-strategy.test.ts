import { Controller, Get, Post, Req, UseGuards } from '@nestjs/common';
import { AuthGuard, PassportModule } from '@nestjs/passport';
import { RequiresRoles } from 'nestjs-shiro';
import { FromPassport, ShiroPassportModule } from 'nestjs-shiro/passport';
import { expect, it, vi } from 'vitest';
import { PASSWORD, TableRealm } from '../support/accounts';
import { type AppSetup, describeOnPlatforms } from '../support/app';

@Controller()
class Login {
  @Post('token')
  @UseGuards(AuthGuard('shiro'))
  token(@Req() { user }: any) {
    return { user };
  }

  @Post('session')
  @UseGuards(AuthGuard('shiro'))
  @FromPassport({ session: true })
  @RequiresRoles('staff')
  session() {}

  @Get('profile')
  profile(@Req() request: any) {
    return { user: request.user, authenticated: request.isAuthenticated() };
  }
}

const alice = { username: 'alice', password: PASSWORD };

describeOnPlatforms("the strategy 'shiro'", (startApp) => {
  const start = (options: AppSetup['options'] = {}, imports: any[] = [ShiroPassportModule.register()]) =>
    startApp({ options, imports, controllers: [Login] });

  it('logs in through the realms for one request', async () => {
    const browser = (await start()).visitor();
    expect((await browser.post('/token', alice)).body).toEqual({ user: 'alice' });
    expect((await browser.get('/profile')).body).toEqual({ authenticated: false });
  });

  it('starts one session when asked, and then gives req.user at every request', async () => {
    const realms = [new TableRealm(), new TableRealm({}, 'sso')];
    const { visitor, manager } = await start({ realms }, [ShiroPassportModule.register({ realm: 'sso' })]);
    const logins = vi.fn();
    manager.on('login', logins);
    const browser = visitor();
    expect((await browser.post('/session', { ...alice, rememberMe: 'on' })).status).toBe(201);
    expect(logins.mock.calls).toMatchObject([[{ principal: 'alice', realm: 'table' }]]);
    expect([...browser.cookies.keys()].sort()).toEqual(['shiro.remember', 'shiro.sid']);
    expect((await browser.get('/profile')).body).toEqual({ user: 'alice', authenticated: true });
    await browser.post('/auth/logout');
    expect((await browser.get('/profile')).body).toEqual({ authenticated: false });
  });

  it("follows PassportModule's own option session", async () => {
    const { visitor } = await start({}, [ShiroPassportModule.register(), PassportModule.register({ session: true })]);
    const browser = visitor();
    await browser.post('/token', alice);
    expect((await browser.get('/profile')).body.user).toBe('alice');
  });

  it('keeps the errors and the throttle', async () => {
    const { visitor, realm } = await start();
    realm.accounts.bob.locked = true;
    const attempt = (form?: object, query = '') => visitor().post(`/token${query}`, form);
    expect((await attempt({ ...alice, username: 'bob' })).body.code).toBe('ACCOUNT_LOCKED');
    expect((await attempt({ ...alice, username: { $ne: '' } })).body.code).toBe('INVALID_CREDENTIALS');
    expect((await attempt(undefined, `?${new URLSearchParams(alice)}`)).status).toBe(401);
    const codes = new Set();
    for (let count = 0; count < 12; count++) codes.add((await attempt({ ...alice, password: 'wrong' })).body.code);
    expect([...codes]).toEqual(['INVALID_CREDENTIALS', 'TOO_MANY_ATTEMPTS']);
    expect((await attempt(alice)).headers['retry-after']).toBeDefined();
  });

  it('uses the fields and the captcha of formLogin', async () => {
    const captcha = { verifier: { verify: ({ fields }: any) => fields.captcha === '42' } };
    const browser = (await start({ formLogin: { usernameParam: 'email', captcha } })).visitor();
    const form = { email: 'alice', password: PASSWORD };
    expect((await browser.post('/token', form)).body.code).toBe('INVALID_CAPTCHA');
    expect((await browser.post('/token', { ...form, captcha: '42' })).body).toEqual({ user: 'alice' });
  });

  it('names the module in an application that lacks it', async () => {
    await start();
    const { visitor, logger } = await start({}, []);
    expect((await visitor().post('/token', alice)).status).toBe(500);
    expect(logger.text('error')).toContain('ShiroPassportModule.register()');
  });
});
