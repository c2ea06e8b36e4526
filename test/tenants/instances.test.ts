import type { SecurityStore } from 'nestjs-shiro';
import { RedisStore } from 'nestjs-shiro/redis';
import { CreateShiroStore, TypeOrmStore } from 'nestjs-shiro/typeorm';
import { expect, it } from 'vitest';
import { startApp } from '../support/app';
import { describeOnDatabases } from '../support/databases';
import { Visitor } from '../support/http';
import { describeWithRedis, RedisServer } from '../support/redis';
import { at, byHeader, MemberRealm, MODES, TenantController } from './support';

function onTwoInstances(stores: () => Promise<SecurityStore[]>) {
  it.each(MODES)('one follows the other at the next request, with %s accounts', async (accounts) => {
    const realm = new MemberRealm();
    const [one, other = one] = await stores();
    const start = (platform: 'express' | 'fastify', store: SecurityStore) =>
      startApp(platform, {
        options: { realms: [realm], store, tenants: { accounts, resolve: byHeader } },
        controllers: [TenantController],
      });
    const [{ manager, visitor }, { port }] = [await start('express', one), await start('fastify', other)];
    const logIn = async (username: string, browser = visitor()) => {
      for (const tenant of ['acme', 'globex']) await browser.post('/in', { username, rememberMe: true }, at(tenant));
      return browser;
    };
    const seen = async ({ cookies }: Visitor) => {
      const who = async (tenant: string) => (await new Visitor(port, cookies).get('/who', at(tenant))).text;
      return `${await who('acme')} ${await who('globex')}`;
    };
    const [ann, bob] = [await logIn('ann'), await logIn('bob')];
    expect([await seen(ann), await seen(bob)]).toEqual(['ann@acme! ann@globex', 'bob@acme bob@globex!']);

    delete realm.members.acme.ann;
    expect(await seen(ann)).toBe('ann@acme! ann@globex');
    await manager.clearCachedAuthorization('ann', { tenant: 'acme' });
    expect(await seen(ann)).toBe('ann@acme? ann@globex');

    await manager.sessions.revokeAll('ann', { tenant: 'acme' });
    expect(await seen(ann)).toBe(`guest@acme? ${accounts === 'shared' ? 'guest@globex?' : 'ann@globex'}`);

    for (let round = 0; round < 2; round++) {
      await manager.sessions.revokeTenant('acme');
      // A store may forget a stamp at any time.
      await manager.clearCachedAuthorization();
      expect(await seen(bob)).toBe('guest@acme? bob@globex!');
      expect(await seen(await logIn('bob', bob))).toBe('bob@acme bob@globex!');
    }
    await manager.sessions.revokeEveryone();
    expect(await seen(bob)).toBe('guest@acme? guest@globex?');
  });
}

describeWithRedis('tenants on two instances with Redis', () =>
  onTwoInstances(async () => {
    const { url } = await RedisServer.forTest();
    return [new RedisStore({ url, timeout: 10_000 }), new RedisStore({ url, timeout: 10_000 })];
  }),
);

describeOnDatabases('tenants on two instances', ({ name, createDataSource }) =>
  onTwoInstances(async () => {
    const dataSource = await createDataSource({ migrations: [CreateShiroStore], migrationsRun: true });
    // SQLite takes one store for each data source.
    return Array.from({ length: name === 'sql.js' ? 1 : 2 }, () => new TypeOrmStore(dataSource, { timeout: 10_000 }));
  }),
);
