import { type SecurityManager, type SecurityOptions, UsernamePasswordToken } from 'nestjs-shiro';
import type { ActiveDirectoryRealm, LdapPrincipal, LdapRealm } from 'nestjs-shiro/ldap';
import { PASSWORD } from '../../support/accounts';
import { recordingLogger } from '../../support/logger';
import { managerOf } from '../../support/manager';

export const INVALID = 'INVALID_CREDENTIALS';
export const OUTAGE = 'SECURITY_UNAVAILABLE';

export async function logIn(manager: SecurityManager, username: string, password = PASSWORD) {
  const subject = manager.createSubject();
  await subject.login(new UsernamePasswordToken(username, password));
  return subject;
}

/** A manager with this realm, and ways to ask it. */
export function through(realm: LdapRealm | ActiveDirectoryRealm, options: Partial<SecurityOptions> = {}) {
  const logger = recordingLogger();
  const manager = managerOf({ realms: [realm], logger, throttle: false, ...options });
  return {
    realm,
    manager,
    logger,
    /** The principal's id, or the error's code. */
    outcome: (username: string, password?: string): Promise<string> =>
      logIn(manager, username, password).then(
        (subject) => (subject.getPrincipal() as LdapPrincipal).id,
        (error) => error.code,
      ),
    principalOf: async (username: string) => (await logIn(manager, username)).getPrincipal() as LdapPrincipal,
    /** Fresh from the directory, with no password at hand. */
    async rolesOf(principal: LdapPrincipal | string) {
      await manager.clearCachedAuthorization();
      return [...(await manager.subjectFor(principal)).getGrants().roles].sort();
    },
  };
}

/** What a realm logs at boot. */
export async function bootLog(realm: LdapRealm | ActiveDirectoryRealm) {
  const logger = recordingLogger();
  await realm.doCheckSetup(logger);
  return logger.text();
}
