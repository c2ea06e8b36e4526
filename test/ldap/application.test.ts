import { Controller, Get } from '@nestjs/common';
import { MemoryStore, RequiresPermissions, SimpleAccountRealm } from 'nestjs-shiro';
import { LdapRealm } from 'nestjs-shiro/ldap';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { PASSWORD } from '../support/accounts';
import { describeOnPlatforms } from '../support/app';
import { Visitor } from '../support/http';
import { describeWithSlapd, GROUPS, PEOPLE, type Slapd, startSlapd, SYSTEM } from './support/slapd';

@Controller()
class OrdersController {
  @Get('orders')
  @RequiresPermissions('order:read')
  orders() {
    return [];
  }
}

describeWithSlapd('an application with a directory', () => {
  let slapd: Slapd;
  const realmOf = () =>
    new LdapRealm({
      url: slapd.url,
      startTls: true,
      tlsOptions: { ca: slapd.ca },
      ...SYSTEM,
      searchBase: PEOPLE,
      groupRolesMap: { [`cn=staff,${GROUPS}`]: 'staff' },
      rolePermissions: { staff: ['order:read'] },
    });
  const withoutSession = (visitor: Visitor) =>
    visitor.copy(...[...visitor.cookies.keys()].filter((name) => /remember/i.test(name)));

  beforeAll(async () => {
    slapd = await startSlapd();
    await slapd.addGroup('staff', await slapd.addUser('ann'));
    await slapd.addUser('bob');
  });
  afterAll(() => slapd.stop());

  describeOnPlatforms('logs in', (start, platform) => {
    const controllers = [OrdersController];

    it('and grants on another instance, which never saw the password, until the name is revoked', async () => {
      const store = new MemoryStore();
      const first = await start({ controllers, options: { realms: [realmOf()], store } });
      const second = await start({ controllers, options: { realms: [realmOf()], store } });
      const [ann, bob] = [await first.login(' ANN'), await first.login('bob')].map(
        ({ cookies }) => new Visitor(second.port, cookies),
      );
      expect([await ann.status('/orders'), await bob.status('/orders')]).toEqual([200, 403]);
      await first.manager.sessions.revokeAll('ann');
      expect(await ann.status('/orders')).toBe(401);
      expect(first.logger.text('warn') + first.logger.text('error')).not.toContain('LdapRealm');
    });

    it("beside another realm, whose namesake gets none of the directory's roles", async () => {
      const local = new SimpleAccountRealm([{ username: 'ann', password: 'local' }]);
      const { visitor, login } = await start({ controllers, options: { realms: [realmOf(), local] } });
      const namesake = visitor();
      expect((await namesake.post('/auth/login', { username: 'ann', password: 'local' })).status).toBe(200);
      expect([await namesake.status('/orders'), await (await login('ann')).status('/orders')]).toEqual([403, 200]);
    });

    it('and remembers a user, but not as a later namesake', async () => {
      const dn = await slapd.addUser(platform);
      const { login } = await start({ options: { realms: [realmOf()], rememberMe: true } });
      const browser = await login(platform, { rememberMe: true });
      const who = async () => (await withoutSession(browser).get('/auth/who')).body;
      expect(await who()).toMatchObject({ principal: { id: platform }, remembered: true });
      await slapd.editor.remove(dn);
      await slapd.addUser(platform);
      expect(await who()).toMatchObject({ principal: null });
    });

    it('and remembers nobody whom it cannot look up', async () => {
      const realm = new LdapRealm({ url: slapd.url, userDnTemplate: `uid={0},${PEOPLE}` });
      const { login, logger } = await start({ options: { realms: [realm], rememberMe: true } });
      expect(logger.text('warn')).toContain('in clear');
      const browser = withoutSession(await login('ann', { rememberMe: true }));
      expect((await browser.get('/auth/who')).body).toMatchObject({ principal: null });
      expect(logger.text('warn')).toContain('A remember-me token was refused');
      expect(logger.text()).not.toContain(PASSWORD);
    });
  });
});
