import { isUsableUsername, type LoginChallenge } from '../authc/authenticator';
import type { Identities } from '../authc/identity';
import type { AuthenticationToken } from '../credentials/tokens';
import { SessionLimitError } from '../errors/authentication.errors';
import { ShiroError } from '../errors/shiro.error';
import type { LoginStart } from '../session/revocation-log';
import { isWellFormed, keyOfSecret } from '../session/secret';
import type { SessionEndReason } from '../session/security-events';
import type { Caller } from './caller';
import { discard, replaceSession, sessionOfClient } from './session-handover';

export interface LoginOptions {
  /** `false`: the login holds for this request or job only, and leaves any session as it is. */
  session?: boolean;
}

/** A failure leaves the caller as it was. */
export async function login(
  caller: Caller,
  token: AuthenticationToken,
  options: LoginOptions = {},
  challenge?: LoginChallenge,
): Promise<void> {
  const { client, core } = caller;
  const keep = options.session !== false && client.keepsSessions;
  try {
    if (keep) {
      client.checkLogin?.();
      client.checkCanSend?.();
    }
    const start = keep ? await core.revocations.begin() : core.revocations.now();
    // Outside the caller's queue of changes, since a realm or captcha may use the session.
    const identities = await core.authenticator.authenticate(token, client.address, challenge);
    await establish(caller, identities, start, { session: keep, rememberMe: token.rememberMe === true });
  } catch (error) {
    if (error instanceof ShiroError) {
      const username = isUsableUsername(token?.username) ? token.username : undefined;
      core.events.emit('loginFailed', { username, code: error.code, error: error.name, address: client.address });
    }
    throw error;
  }
}

/** Makes the caller a user whose identity has been proven. A revocation since `start` refuses them a session. */
export function establish(
  caller: Caller,
  identities: Identities,
  start: LoginStart,
  keep: { session: boolean; rememberMe?: boolean },
): Promise<void> {
  return caller.change(async () => {
    const { client, core } = caller;
    const grants = await core.authorizer.grantsOf(identities);
    if (keep.session) await startLoginSession(caller, identities, start, keep.rememberMe === true);
    else caller.session = undefined;
    caller.lossReason = undefined;
    caller.readAt = start.changes;
    caller.become({ identities, authenticated: true, runAs: [], grants });
    core.events.emit('login', { ...identities[0], remembered: false, address: client.address });
  });
}

/** The client keeps its cookies unless the store took the logout, so that it can try again. */
export function logout(caller: Caller): Promise<void> {
  return caller.change(async () => {
    const { client, core, standing } = caller;
    await forgetPresentedToken(caller, 'logout');
    const session = await sessionOfClient(caller);
    if (session) {
      await core.sessions.forgetBrowser(session.record, 'logout');
      await core.sessions.end(session.record.key, 'logout');
    }
    caller.session = undefined;
    caller.lossReason = undefined;
    caller.becomeGuest();
    client.sendSessionId?.(null);
    client.sendRememberToken?.(null);
    if (!standing.identities) return;
    core.events.emit('logout', { principal: standing.identities[0].principal, address: client.address });
    await Promise.all(standing.identities.map(({ principal }) => core.authorizer.invalidate(principal)));
  });
}

async function startLoginSession(
  caller: Caller,
  identities: Identities,
  start: LoginStart,
  rememberMe: boolean,
): Promise<void> {
  const { client, core } = caller;
  // Throws if the old session could not be read, since it could then not be ended.
  void caller.standing;
  const isUnrevoked = (): Promise<boolean> => core.revocations.checkSince(start, identities).then(() => true);
  // Asked now as well, so that a revoked login does not push out a session under maxPerUser.
  await isUnrevoked();
  const maxAge = rememberMe ? core.sessions.rememberMaxAge : undefined;
  const { address, userAgent } = client;
  const token =
    maxAge === undefined
      ? undefined
      : await core.sessions.startRememberToken({ identities, address, userAgent }, maxAge);
  try {
    const session = await replaceSession(caller, { identities, authenticated: true }, token?.record, isUnrevoked);
    if (!session) throw new SessionLimitError();
  } catch (error) {
    if (token) await discard(caller, token);
    throw error;
  }
  await forgetPresentedToken(caller, 'renewed');
  client.sendRememberToken?.(token?.secret ?? null);
  client.loggedIn?.();
}

/** Ends the client's remember-me token, and the sessions that belong with it. */
async function forgetPresentedToken({ client, core }: Caller, reason: SessionEndReason): Promise<void> {
  const secret = client.rememberToken ?? client.unusedRememberToken;
  const token = isWellFormed(secret) ? await core.sessions.find(keyOfSecret('remember', secret)) : undefined;
  if (token) await core.sessions.forgetBrowser({ ...token.record, remember: token.record.key }, reason);
}
