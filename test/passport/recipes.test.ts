import { Body, Controller, Get, Injectable, Post, Req, UseGuards } from '@nestjs/common';
import { JwtModule, JwtService } from '@nestjs/jwt';
import { AuthGuard } from '@nestjs/passport';
import session from 'express-session';
import {
  AllowAllCredentialsMatcher,
  type AuthenticationToken,
  AuthorizingRealm,
  BearerToken,
  RequiresPermissions,
  Subject,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { ShiroPassportModule } from 'nestjs-shiro/passport';
import { ShiroPermission, ShiroRole, ShiroUser, TypeOrmRealm } from 'nestjs-shiro/typeorm';
import { Passport } from 'passport';
import { DataSource } from 'typeorm';
import { expect, it, onTestFinished } from 'vitest';
import { PASSWORD, TableRealm } from '../support/accounts';
import { describeOnPlatforms, startApp } from '../support/app';
import { JwtStrategy, jwtOf, SECRET } from './support';

@Controller()
class Orders {
  @Get('orders')
  @RequiresPermissions('order:read')
  list() {}

  @Get('jwt/orders')
  @UseGuards(AuthGuard('jwt'))
  @RequiresPermissions('order:read')
  listWithJwt() {}
}

describeOnPlatforms('recipes', (start) => {
  it('serves a stateless JWT API with a BearerToken realm', async () => {
    const users = new TableRealm();

    @Injectable()
    class JwtRealm extends AuthorizingRealm<string> {
      credentialsMatcher = new AllowAllCredentialsMatcher();

      constructor(private readonly jwt: JwtService) {
        super();
      }

      supports(token: AuthenticationToken) {
        return token instanceof BearerToken;
      }

      async doGetAuthenticationInfo({ token }: BearerToken) {
        const claims = await this.jwt.verifyAsync(token, { algorithms: ['HS256'] }).catch(() => null);
        return claims && { principal: claims.sub, credentials: null };
      }

      doGetAuthorizationInfo(name: string) {
        return users.accounts[name];
      }
    }

    @Controller()
    class Tokens {
      constructor(
        private readonly subject: Subject,
        private readonly jwt: JwtService,
      ) {}

      @Post('token')
      async issue(@Body() { username, password }: any) {
        await this.subject.login(new UsernamePasswordToken(username, password));
        return { token: await this.jwt.signAsync({ sub: this.subject.getPrincipal() }) };
      }
    }

    const { visitor } = await start({
      options: {
        realms: [users, JwtRealm],
        filterChain: { '/token': 'noSessionCreation, anon', '/**': 'noSessionCreation, authcBearer' },
      },
      imports: [JwtModule.register({ global: true, secret: SECRET, signOptions: { expiresIn: '15m' } })],
      controllers: [Tokens, Orders],
    });
    const client = visitor();
    const { token } = (await client.post('/token', { username: 'alice', password: PASSWORD })).body;
    const status = async (headers?: Record<string, string>) => (await client.get('/orders', headers)).status;
    expect(await status({ authorization: `Bearer ${token}` })).toBe(200);
    expect(await status(jwtOf('bob'))).toBe(403);
    expect(await status(jwtOf('alice', {}, 'another secret'))).toBe(401);
    expect(await status(jwtOf('alice', { exp: 1 }))).toBe(401);
    expect(await status()).toBe(401);
    expect(client.cookies.size).toBe(0);
  });

  it.each([{}, { principal: (user: any) => user.username }])('grants from TypeOrmRealm, with %o', async (bridge) => {
    const entities = [ShiroUser, ShiroRole, ShiroPermission];
    const dataSource = await new DataSource({ type: 'sqljs', entities, synchronize: true }).initialize();
    onTestFinished(() => dataSource.destroy());
    await dataSource.getRepository(ShiroUser).save([
      { username: 'alice', passwordHash: null, permissions: [{ name: 'order:read' }] },
      { username: 'bob', passwordHash: null },
    ]);
    const { visitor } = await start({
      options: { realms: [new TypeOrmRealm(dataSource)] },
      imports: [ShiroPassportModule.register(bridge)],
      controllers: [Orders],
      providers: [JwtStrategy],
    });
    const status = async (name: string) => (await visitor().get('/jwt/orders', jwtOf(name))).status;
    expect([await status('alice'), await status('bob'), await status('nobody')]).toEqual([200, 403, 403]);
  });
});

it("takes the user of Passport's own session, on express-session", async () => {
  const passport: any = new Passport();
  passport.serializeUser((user: any, done: any) => done(null, user.id));
  passport.deserializeUser((id: string, done: any) => done(null, { id }));

  @Controller()
  class Legacy {
    @Post('legacy')
    login(@Req() request: any) {
      return new Promise((resolve) => request.logIn({ id: 'alice' }, resolve));
    }
  }
  const { visitor } = await startApp('express', {
    imports: [ShiroPassportModule.register()],
    controllers: [Legacy, Orders],
    configure: (app) =>
      app.use(session({ secret: SECRET, resave: false, saveUninitialized: false }), passport.session()),
  });
  const browser = visitor();
  expect(await browser.status('/orders')).toBe(401);
  await browser.post('/legacy');
  expect(await browser.status('/orders')).toBe(200);
  expect([...browser.cookies.keys()]).toEqual(['connect.sid']);
});
