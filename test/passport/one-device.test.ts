import { Controller, Inject, Injectable, Post, UseGuards } from '@nestjs/common';
import { SecurityManager } from 'nestjs-shiro';
import { FromPassport, ShiroPassportModule } from 'nestjs-shiro/passport';
import { expect, it } from 'vitest';
import { describeOnPlatforms } from '../support/app';
import { checkpoint } from '../support/clock';

describeOnPlatforms('a login that revokes the earlier ones', (start) => {
  it("succeeds, unless someone else's revocation meets it too", async () => {
    let pause = async () => {};
    @Injectable()
    class OneDevice {
      constructor(@Inject(SecurityManager) private readonly manager: SecurityManager) {}
      async canActivate(context: any) {
        await pause();
        await this.manager.sessions.revokeAll('alice');
        context.switchToHttp().getRequest().user = 'alice';
        return true;
      }
    }
    @Controller()
    class Login {
      @Post('login') @UseGuards(OneDevice) @FromPassport({ session: true }) logIn() {}
    }
    const { visitor, manager } = await start({ imports: [ShiroPassportModule.register()], controllers: [Login] });
    const [first, second] = [visitor(), visitor()];
    for (const browser of [first, second]) expect((await browser.post('/login')).status).toBe(201);
    expect([await first.status('/auth/me'), await second.status('/auth/me')]).toEqual([401, 200]);

    const held = checkpoint();
    pause = held.pass;
    const third = visitor().post('/login');
    await held.reached;
    await manager.sessions.revokeAll('alice');
    held.release();
    expect((await third).status).toBe(401);
  });
});
