import type { Identities } from '../authc/identity';
import type { ReadStamps } from '../authz/authorizer';
import { AuthenticationError } from '../errors/authentication.errors';
import { isWellFormed, keyOfSecret } from '../session/secret';
import type { StoredSession } from '../session/session-repository';
import type { Caller, Standing } from './caller';
import { replaceSession } from './session-handover';

/** A browser that opens with several tabs starts a session in each. A client that keeps none gets no more than this. */
const MAX_SESSIONS_PER_TOKEN = 8;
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
  const { store, sessions, authorizer, topicHints } = caller.core;
  const hinted = topicHints?.get(key) ?? [];
  const { session: found, stamps } = await store.read(key, hinted);
  const session = found && typeof found === 'object' ? sessions.open(found) : undefined;
  if (session?.data.kind !== 'session' || !realmsExist(caller, session)) {
    topicHints?.delete(key);
    caller.session = undefined;
    // An expired session leaves no trace, so a well-formed id that nobody knows is taken for one.
    caller.lossReason = typeof found === 'string' ? found : 'expired';
    return caller.becomeGuest();
  }
  caller.session = session;
  const { identities, authenticated, runAs = [] } = session.data;
  const acting = runAs.at(-1) ?? identities;
  if (!acting) return;
  const topics = authorizer.topicsOf(acting);
  if (topics.join() !== hinted.join()) topicHints?.set(key, topics);
  await loadGrants(caller, { identities, authenticated, runAs }, acting, topics, { topics: hinted, stamps });
}

/** When the grants cannot be loaded the caller is still known, and only checks of roles and permissions fail. */
export async function loadGrants(
  caller: Caller,
  standing: Omit<Standing, 'grants'>,
  acting: Identities,
  topics?: string[],
  ahead?: ReadStamps,
): Promise<void> {
  try {
    caller.become({ ...standing, grants: await caller.core.authorizer.grantsOf(acting, topics, ahead) });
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

function realmsExist({ core }: Caller, { data }: StoredSession): boolean {
  const exist = (identities: Identities): boolean => identities.every(({ realm }) => core.realms.find(realm));
  return (!data.identities || exist(data.identities)) && (data.runAs?.every(exist) ?? true);
}

async function resumeRemembered(caller: Caller, secret: string): Promise<void> {
  const { client, core } = caller;
  if (core.sessions.rememberMaxAge === undefined) return;
  const token = isWellFormed(secret) ? await core.sessions.find(keyOfSecret('remember', secret)) : undefined;
  const identities = token?.data.kind === 'remember' && realmsExist(caller, token) ? token.data.identities : undefined;
  if (!token || !identities) return client.sendRememberToken?.(null);

  if (!(await realmsAccept(caller, identities))) {
    await core.sessions.forgetBrowser({ ...token.record, remember: token.record.key }, 'revoked');
    return client.sendRememberToken?.(null);
  }
  if (client.keepsSessions && !(await openSession(caller, identities, token))) return;
  caller.lossReason = undefined;
  await loadGrants(caller, { identities, authenticated: false, runAs: [] }, identities);
  if (client.keepsSessions) core.events.emit('login', { ...identities[0], remembered: true, address: client.address });
}

async function realmsAccept({ core: { realms } }: Caller, identities: Identities): Promise<boolean> {
  for (const { realm: name, principal } of identities) {
    const source = realms.choose(name);
    const { realm } = source;
    if (!realm.acceptsRemembered) continue;
    const accepted = await realms
      .ask(source, () => realm.acceptsRemembered?.(principal))
      .catch((error: unknown) => {
        if (error instanceof AuthenticationError) return false;
        throw error;
      });
    if (accepted !== true) return false;
  }
  return true;
}

async function openSession(caller: Caller, identities: Identities, { record: token }: StoredSession): Promise<boolean> {
  const { sessions } = caller.core;
  const session = await replaceSession(caller, { identities, authenticated: false }, token);
  if (!session) return false;
  const records = await sessions.ownedBy(token.owner ?? '');
  // The token may have been revoked while the session was being written.
  if (!records.some(({ record }) => record.key === token.key)) {
    await sessions.end(session.record.key, 'revoked');
    caller.session = undefined;
    return false;
  }
  const opened = records.filter(({ record, data }) => record.remember === token.key && !data.authenticated);
  await Promise.all(opened.slice(0, -MAX_SESSIONS_PER_TOKEN).map(({ record }) => sessions.end(record.key, 'renewed')));
  return true;
}
