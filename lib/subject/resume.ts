import type { Identities } from '../authc/identity';
import { isWellFormed, keyOfSecret } from '../session/secret';
import type { ReadResult } from '../store/security.store';
import type { Caller, Standing } from './caller';
import type { RecentSession } from './recent-sessions';
import { redeemRememberToken } from './remember-me';

const MAX_TOUCH_INTERVAL = 60_000;

// These give a promise only when they have to wait, since a warm request on the memory store needs none, and
// AsyncLocalStorage makes each one dear.

/** Finds out who the client is from the secrets that it sent. It never fails: an outage is kept on the caller. */
export function resume(caller: Caller): Promise<void> | undefined {
  const { sessionId, rememberToken } = caller.client;
  const orRemembered = (): Promise<void> | undefined =>
    rememberToken !== undefined && !caller.standing.identities ? resumeRemembered(caller, rememberToken) : undefined;
  const fail = (error: unknown): undefined => void caller.fail(caller.core.outages.report('The session lookup', error));
  try {
    const loading = isWellFormed(sessionId) ? loadSession(caller, keyOfSecret('session', sessionId)) : undefined;
    return (loading ? loading.then(orRemembered) : orRemembered())?.catch(fail);
  } catch (error) {
    return fail(error);
  }
}

/** Reads the session and the grants again. */
export function reload(caller: Caller): Promise<void> {
  return caller.change(async () => {
    const { session, identities, core } = caller;
    const readAt = core.changes.count;
    if (session) await loadSession(caller, session.record.key);
    else if (identities) await loadGrants(caller, caller.standing, identities);
    // Without a session nothing was asked about the login, so an ending from before the read has to stay in sight.
    if (session) caller.readAt = readAt;
  });
}

function loadSession(caller: Caller, key: string): Promise<void> | undefined {
  const known = caller.core.recentSessions.get(key);
  const read = caller.core.store.read(key, known?.plan?.topics ?? []);
  return read instanceof Promise ? read.then((result) => adopt(caller, result, known)) : adopt(caller, read, known);
}

function adopt(
  caller: Caller,
  { session: found, stamps }: ReadResult,
  known: RecentSession | undefined,
): Promise<void> | undefined {
  const { sessions, authorizer, recentSessions } = caller.core;
  const record = typeof found === 'string' ? null : found;
  const recent = record && recentSessions.note(record, known);
  const data = recent && (recent.data ?? sessions.open(record)?.data);
  if (!data) {
    caller.session = undefined;
    // An expired session leaves no trace, so a well-formed id that nobody knows is taken for one.
    caller.lossReason = typeof found === 'string' ? found : 'expired';
    return void caller.becomeGuest();
  }
  caller.session = { record, data };
  const { identities, authenticated, runAs = [] } = data;
  const acting = runAs.at(-1) ?? identities;
  if (!acting || !recent.plan) return undefined;
  const ownStamps = recent === known ? stamps : undefined;
  const grants = ownStamps && authorizer.cachedGrants(recent.plan, ownStamps);
  if (grants) return void caller.become({ identities, authenticated, runAs, grants });
  return loadGrants(caller, { identities, authenticated, runAs }, acting, ownStamps);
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
