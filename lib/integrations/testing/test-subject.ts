import { toPrincipal } from '../../authc/identity';
import { AllowAllCredentialsMatcher } from '../../credentials/allow-all-credentials.matcher';
import type { Permission } from '../../permission';
import type { Realm } from '../../realm/realm';
import { Caller, type Standing } from '../../subject/caller';
import type { SecurityCore } from '../../subject/security-core';
import { SecurityManager } from '../../subject/security-manager';
import { Subject } from '../../subject/subject';
import type { AppPermission, AppPrincipal, AppRole } from '../../support/types';

/** A caller as a test wants it. No realm is asked, so it holds these grants and no others. */
export interface TestUser {
  principal: AppPrincipal;
  roles?: readonly AppRole[];
  permissions?: readonly (AppPermission | Permission)[];
  /** Known through remember-me, and so not authenticated. */
  remembered?: boolean;
}

const EMPTY_REALM: Realm = {
  name: 'test',
  credentialsMatcher: new AllowAllCredentialsMatcher(),
  supports: () => false,
  doGetAuthenticationInfo: () => null,
  doGetAuthorizationInfo: () => null,
};

/**
 * A real Subject with no application behind it, or a guest. Pass it where a Subject is injected, and call decorated
 * methods inside its `execute`.
 */
export function testSubject(user?: TestUser): Subject {
  const manager = new SecurityManager({ realms: [EMPTY_REALM], cache: false });
  // This only stops its timers, which a test runner would report.
  void manager.close();
  const caller = new Caller(manager.core, { keepsSessions: true });
  if (user) impersonate(caller, user);
  return new Subject(caller);
}

export function impersonate(caller: Caller, user: TestUser): void {
  caller.become(standingOf(user, caller.core));
  caller.mayStartOwnSession = true;
}

function standingOf(
  { principal, roles, permissions, remembered }: TestUser,
  { realms, authorizer }: SecurityCore,
): Standing {
  const realm = realms.all[0]?.name ?? '';
  return {
    identities: [{ realm, principal: toPrincipal(principal, 'A test user') }],
    authenticated: remembered !== true,
    runAs: [],
    grants: authorizer.fixedGrants(realm, { roles, permissions }),
  };
}
