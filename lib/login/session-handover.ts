import type { HeldFactor } from '../authc/factor';
import { type Identities, isSameUser } from '../authc/identity';
import { isWellFormed, keyOfSecret } from '../session/secret';
import type { SessionEndReason } from '../session/security-events';
import type { StoredSession } from '../session/session-repository';
import type { SessionRecord } from '../store/security.store';
import type { Caller } from './caller';

/**
 * Gives the caller a session with a new id, and ends the old one. Attributes carry over from a guest or from the same
 * user. Gives `undefined`, and changes nothing, when the user's session limit or `confirm` refuses.
 *
 * @param confirm asked once the new session is stored, where a revocation would find it, and before its id is sent
 */
export async function replaceSession(
  caller: Caller,
  who: { identities: Identities; authenticated: boolean; factors?: readonly HeldFactor[] },
  remember: SessionRecord | undefined,
  confirm: () => Promise<boolean>,
): Promise<StoredSession | undefined> {
  const { client, core } = caller;
  // Read again: a parallel request may have stored something while the password was being checked.
  const old = await sessionOfClient(caller);
  const owner = old?.data.identities?.[0];
  const inherits = old && !old.data.runAs?.length && (!owner || isSameUser(owner, who.identities[0]));
  const issued = await core.sessions.startSession(
    { ...who, address: client.address, userAgent: client.userAgent },
    { attributes: inherits ? old.record.attributes : {}, remember, succeeds: old?.record.key },
  );
  if (!issued) return undefined;
  let isConfirmed = false;
  try {
    isConfirmed = await confirm();
  } finally {
    if (!isConfirmed) await discard(caller, issued);
  }
  if (!isConfirmed) return undefined;
  if (old) {
    await core.sessions.forgetBrowser(old.record, 'renewed');
    await core.sessions.end(old.record.key, 'renewed');
  }
  const { secret, ...session } = issued;
  client.sendSessionId?.(secret);
  core.recentSessions.note(session.record);
  return (caller.session = session);
}

/** Ends a record whose secret was never sent. It opens nothing, so a failure is only logged. */
export async function discard({ core }: Caller, { record }: StoredSession): Promise<void> {
  await core.sessions.end(record.key, 'revoked').catch(() => {});
}

/** The client's session as it is stored now, also when a login for this request alone has set it aside. */
export async function sessionOfClient({
  session,
  client: { sessionId },
  core,
}: Caller): Promise<StoredSession | undefined> {
  const key = session?.record.key ?? (isWellFormed(sessionId) ? keyOfSecret('session', sessionId) : undefined);
  return key === undefined ? undefined : core.sessions.find(key);
}

/** Ends the client's remember-me token, and the sessions that belong with it. */
export async function forgetPresentedToken({ client, core }: Caller, reason: SessionEndReason): Promise<void> {
  const secret = client.rememberToken ?? client.unusedRememberToken;
  const token = isWellFormed(secret) ? await core.sessions.find(keyOfSecret('remember', secret)) : undefined;
  if (token) await core.sessions.forgetBrowser({ ...token.record, remember: token.record.key }, reason);
}
