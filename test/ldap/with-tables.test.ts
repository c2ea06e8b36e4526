import { LdapRealm } from 'nestjs-shiro/ldap';
import { ShiroPermission, ShiroRole, ShiroUser, TypeOrmRealm } from 'nestjs-shiro/typeorm';
import { DataSource } from 'typeorm';
import { expect, it, onTestFinished } from 'vitest';
import { managerOf } from '../support/manager';
import { logIn } from './support/logins';
import { describeWithSlapd, PEOPLE, startSlapd } from './support/slapd';

describeWithSlapd('a directory beside tables', () => {
  it('checks the password, and leaves the roles to them', async () => {
    const slapd = await startSlapd();
    onTestFinished(() => slapd.stop());
    for (const name of ['ann', 'bob']) await slapd.addUser(name);
    const entities = [ShiroUser, ShiroRole, ShiroPermission];
    const dataSource = await new DataSource({ type: 'sqljs', entities, synchronize: true }).initialize();
    onTestFinished(() => dataSource.destroy());
    const role = await dataSource.manager.save(ShiroRole, { name: 'clerk' });
    await dataSource.manager.save(ShiroUser, { username: 'ann', roles: [role] });

    const directory = new LdapRealm({ url: slapd.url, userDnTemplate: `uid={0},${PEOPLE}` });
    const tables = new TypeOrmRealm(dataSource, {
      authorizesOtherRealms: true,
      usernameOf: (it) => (typeof it === 'object' ? String(it.id) : undefined),
    });
    const manager = managerOf({ realms: [directory, tables] });
    const [ann, bob] = [await logIn(manager, ' ANN'), await logIn(manager, 'bob')];
    expect([ann.hasRole('clerk'), bob.hasRole('clerk')]).toEqual([true, false]);
  });
});
