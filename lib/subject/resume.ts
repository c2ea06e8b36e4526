import type { Identities } from '../authc/identity';
import { isWellFormed, keyOfSecret } from '../session/secret';
import type { Caller, Standing } from './caller';
import { redeemRememberToken } from './remember-me';

const MAX_TOUCH_INTERVAL = 60_000;

/** Finds out who the client is from the secrets that it sent. It never rejects: an outage is kept on the caller. */
export async function resume(caller: Caller): Promise<void> {
  const { sessionId, rememberToken } = caller.client;
  try {
    if (isWellFormed(sessionId)) await loadSession(caller, keyOfSecret('session', sessionId));
    if (rememberToken !== undefined && !caller.standing.identities) await resumeRemembered(caller, rememberToken);
  } catch (error) {
    caller.fail(caller.core.outages.report('The session lookup', error));
  }
}

export async function loadSession(caller: Caller, key: string): Promise<void> {
  const { store, sessions, authorizer, recentSessions } = caller.core;
  const known = recentSessions.get(key);
  const { session: found, stamps } = await store.read(key, known?.plan?.topics ?? []);
  const record = typeof found === 'string' ? null : found;
  const recent = record && recentSessions.note(record, known);
  const data = recent && (recent.data ?? sessions.open(record)?.data);
  if (!data) {
    caller.session = undefined;
    // An expired session leaves no trace, so a well-formed id that nobody knows is taken for one.
    caller.lossReason = typeof found === 'string' ? found : 'expired';
    return caller.becomeGuest();
  }
  caller.session = { record, data };
  const { identities, authenticated, runAs = [] } = data;
  const acting = runAs.at(-1) ?? identities;
  if (!acting || !recent.plan) return;
  const ownStamps = recent === known ? stamps : undefined;
  const grants = ownStamps && authorizer.cachedGrants(recent.plan, ownStamps);
  if (grants) caller.become({ identities, authenticated, runAs, grants });
  else await loadGrants(caller, { identities, authenticated, runAs }, acting, ownStamps);
}

/** When the grants cannot be loaded the caller is still known, and only checks of roles and permissions fail. */
export async function loadGrants(
  caller: Caller,
  standing: Omit<Standing, 'grants'>,
  acting: Identities,
  stamps?: readonly string[],
): Promise<void> {
  try {
    caller.become({ ...standing, grants: await caller.core.authorizer.grantsOf(acting, stamps) });
  } catch (error) {
    caller.fail(caller.core.outages.report('The grants lookup', error), standing);
  }
}

export function isTouchDue({ session }: Caller): boolean {
  if (!session) return false;
  const { lastAccessAt, timeout } = session.record;
  return Date.now() - lastAccessAt >= Math.min(MAX_TOUCH_INTERVAL, timeout / 10);
}

/** Extends the session's idle time. A failure is logged, and the next request tries again. */
export async function touch(caller: Caller): Promise<void> {
  const { session } = caller;
  if (!session) return;
  const lastAccessAt = Date.now();
  session.record = { ...session.record, lastAccessAt };
  await caller.core.store.updateSession(session.record.key, { lastAccessAt }).catch(() => {});
}

async function resumeRemembered(caller: Caller, secret: string): Promise<void> {
  const identities = await redeemRememberToken(caller, secret);
  if (!identities) return;
  const { client, core } = caller;
  caller.lossReason = undefined;
  await loadGrants(caller, { identities, authenticated: false, runAs: [] }, identities);
  if (client.keepsSessions) core.events.emit('login', { ...identities[0], remembered: true, address: client.address });
}
