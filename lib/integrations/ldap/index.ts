export { ActiveDirectoryRealm } from './active-directory.realm';
export type { LdapPrincipal } from './directory.realm';
export { LdapRealm } from './ldap.realm';
export type { ActiveDirectoryRealmOptions, LdapRealmOptions } from './realm-options';
