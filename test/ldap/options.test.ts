import { ConfigurationError } from 'nestjs-shiro';
import { ActiveDirectoryRealm, LdapRealm } from 'nestjs-shiro/ldap';
import { expect, it } from 'vitest';

const BASE = 'dc=example,dc=test';
const SOUND = {
  url: 'ldap://127.0.0.1',
  systemUsername: `cn=reader,${BASE}`,
  systemPassword: 'hunter2',
  searchBase: BASE,
};
const NO_SYSTEM = { systemUsername: undefined, systemPassword: undefined };
const TEMPLATE = { userDnTemplate: `uid={0},${BASE}` };

function messageOf(build: () => unknown) {
  try {
    build();
  } catch (error) {
    expect(error).toBeInstanceOf(ConfigurationError);
    expect((error as Error).message).not.toContain('hunter2');
    return (error as Error).message;
  }
}

it.each<[object, string]>([
  [{ url: undefined }, 'url must be'],
  [{ url: 'https://127.0.0.1' }, 'url must be'],
  [{ url: 'ldap://reader:hunter2@127.0.0.1' }, 'url must be'],
  [{ url: `ldap://127.0.0.1/${BASE}` }, 'url must be'],
  [{ url: 'ldap://127.0.0.1 ldap://127.0.0.2' }, 'url must be'],
  [{ url: 'ldaps://127.0.0.1', startTls: true }, 'startTls goes with'],
  [{ tlsOptions: {} }, 'encrypts nothing'],
  [{ startTLS: true }, 'Unknown option "startTLS"'],
  [{ systemPassword: '' }, 'systemPassword must be'],
  [{ systemPassword: undefined }, 'go together'],
  [{ systemUsername: 'EXTERNAL' }, 'must be a DN'],
  [{ anonymousSearch: true }, 'not both'],
  [NO_SYSTEM, 'has to search'],
  [{ ...NO_SYSTEM, ...TEMPLATE, groupRolesMap: {} }, 'password is not at hand'],
  [{ searchBase: undefined }, 'needs userDnTemplate or searchBase'],
  [{ searchBase: 'example.test' }, 'searchBase must be a DN'],
  [{ searchFilter: '(uid=ann)' }, 'needs {0}'],
  [{ searchFilter: '(uid={0}' }, 'not an LDAP filter'],
  [{ searchFilter: '(uid={0})(ou=a)' }, 'not an LDAP filter'],
  [{ searchFilter: '(uid={0}*)' }, 'part of a name'],
  [{ searchFilter: '(cn~={0})' }, 'part of a name'],
  [{ principalAttribute: 'uid)(cn' }, 'principalAttribute must be'],
  [{ principalAttribute: 'objectGUID' }, 'principalAttribute must be'],
  [{ userDnTemplate: '{0}@example.test' }, 'use ActiveDirectoryRealm'],
  [{ userDnTemplate: `uid=ann,${BASE}` }, 'starts with the name'],
  [{ userDnTemplate: 'uid={0},dc=other' }, 'outside searchBase'],
  [{ ...TEMPLATE, searchFilter: '(uid={0})' }, 'no effect'],
  [{ groupRolesMap: { admins: 'admin' } }, 'whole DN'],
  [{ groupRolesMap: { [BASE]: [7] } }, 'an array of roles'],
  [{ groupRolesMap: new Map([[BASE, 'admin']]) }, 'groupRolesMap must be a plain object'],
  [{ rolePermissions: { admin: 'a:*' } }, 'an array of permissions'],
  [{ rolePermissions: { admin: [''] } }, 'rolePermissions, at "admin"'],
  [{ groupSearchFilter: '(member={0})' }, 'needs groupSearchBase'],
  [{ groupSearchBase: BASE, groupSearchFilter: '(objectClass=group)' }, 'every group'],
  [{ timeout: 0 }, 'timeout must be'],
])('an LdapRealm refuses %j', (options, message) => {
  expect(messageOf(() => new LdapRealm({ ...SOUND, ...options }))).toContain(message);
});

it.each<[object, string]>([
  [{ searchBase: undefined }, 'searchBase must be a DN'],
  [{ searchBase: 'o=example' }, 'must end in the domain'],
  [{ principalSuffix: 'a@b' }, 'principalSuffix must be'],
  [{ ...NO_SYSTEM, groupRolesMap: {} }, 'password is not at hand'],
  [TEMPLATE, 'Unknown option'],
])('an ActiveDirectoryRealm refuses %j', (options, message) => {
  expect(messageOf(() => new ActiveDirectoryRealm({ ...SOUND, ...options }))).toContain(message);
});

it('names a realm after its class, or as told', () => {
  const realms = [new LdapRealm(SOUND), new ActiveDirectoryRealm(SOUND), new LdapRealm({ ...SOUND, name: 'staff' })];
  expect(realms.map(({ name }) => name)).toEqual(['LdapRealm', 'ActiveDirectoryRealm', 'staff']);
});
