import { Controller, Get, UseGuards } from '@nestjs/common';
import { AuthGuard } from '@nestjs/passport';
import { Subject } from 'nestjs-shiro';
import { ShiroPassportModule } from 'nestjs-shiro/passport';
import { expect, it } from 'vitest';
import { describeOnPlatforms } from '../support/app';
import { at, byHeader, describeCaller, MemberRealm, type Mode } from '../tenants/support';
import { jwtOf, JwtStrategy } from './support';

@Controller()
class Who {
  constructor(private readonly subject: Subject) {}

  @UseGuards(AuthGuard('jwt'))
  @Get('who')
  who() {
    return describeCaller(this.subject);
  }
}

describeOnPlatforms("Passport's user among tenants", (startApp) => {
  async function start(accounts: Mode, passport = {}) {
    const { visitor, logger } = await startApp({
      options: { realms: [new MemberRealm()], tenants: { accounts, resolve: byHeader } },
      imports: [ShiroPassportModule.register({ principal: (user: any) => user.id, ...passport })],
      controllers: [Who],
      providers: [JwtStrategy],
    });
    const who = async (tenant: string, user = {}) => {
      const reply = await visitor().get('/who', { ...jwtOf('ann', { user: { id: 'ann', ...user } }), ...at(tenant) });
      return reply.status === 200 ? reply.text : reply.status;
    };
    return { who, logger };
  }

  it("holds each tenant's grants with shared accounts", async () => {
    const { who } = await start('shared');
    expect([await who('acme'), await who('globex'), await who('')]).toEqual(['ann@acme!', 'ann@globex', 400]);
  });

  it('has to be of the tenant with separate accounts', async () => {
    const { who, logger } = await start('separate');
    expect([await who('acme', { tenant: 'ACME' }), await who('acme', { tenant: 'globex' })]).toEqual([
      'ann@acme!',
      401,
    ]);
    expect(await who('acme')).toBe(500);
    expect(logger.text('error')).toContain("Passport's user has to name its tenant");
  });

  it('may name it in a property of its own', async () => {
    const { who } = await start('separate', { tenant: (user: any) => user.org });
    expect([await who('acme', { org: 'acme' }), await who('globex', { org: 'acme' }), await who('acme')]).toEqual([
      'ann@acme!',
      401,
      401,
    ]);
  });
});
