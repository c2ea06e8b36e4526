import { type Identities, toPrincipal } from '../authc/identity';
import { InvalidRequestError } from '../errors/system.errors';
import type { Caller } from '../login/caller';
import { loadGrants } from '../login/resume';
import { isAuthenticated } from '../login/standing';
import { encodeSessionData } from '../session/session-data';
import { stackIn, withRunAs } from '../session/tenant-run-as';
import type { Principal } from '../support/types';
import { updateSession } from './caller-session';
import { denyUnauthenticated } from './denial';

const MAX_DEPTH = 8;

export function runAs(caller: Caller, principal: unknown, realm: string | undefined): Promise<void> {
  return caller.change(async () => {
    const { standing } = caller;
    const { identities, runAs: stack } = standing;
    if (!isAuthenticated(standing) || !identities) throw denyUnauthenticated(caller, 'a login, to run as another user');
    if (stack.length >= MAX_DEPTH) throw new InvalidRequestError(`runAs can be nested ${MAX_DEPTH} deep at most.`);

    const { realms, authorizer, events } = caller.core;
    const assumed: Identities = [
      { realm: realms.choose(realm ?? identities[0].realm).name, principal: toPrincipal(principal, 'runAs') },
    ];
    const grants = await authorizer.grantsOf(assumed, caller.place);
    await storeStack(caller, [...stack, assumed]);
    caller.become({ ...standing, runAs: [...stack, assumed], grants });
    events.emit('runAs', { principal: identities[0].principal, assumed: assumed[0].principal, ...caller.tenantIfAny });
  });
}

export function releaseRunAs(caller: Caller): Promise<Principal | undefined> {
  return caller.change(async () => {
    const { standing } = caller;
    const { identities, runAs: stack } = standing;
    const assumed = stack.at(-1)?.[0].principal;
    if (assumed === undefined || !identities) return undefined;

    const rest = stack.slice(0, -1);
    await storeStack(caller, rest);
    await loadGrants(caller, { ...standing, runAs: rest });
    caller.core.events.emit('releaseRunAs', { principal: identities[0].principal, assumed, ...caller.tenantIfAny });
    return assumed;
  });
}

async function storeStack(caller: Caller, stack: readonly Identities[]): Promise<void> {
  const { session, place, core } = caller;
  if (!session) return;
  const { identities } = session.data;
  const byMember =
    stackIn(session.data, place)?.byMember ??
    (place.tenant !== undefined && identities !== undefined && (await core.authorizer.isMember(identities, place)));
  const data = withRunAs(session.data, place, stack, byMember);
  await updateSession(caller, session, { data: encodeSessionData(data) });
  session.data = data;
}
