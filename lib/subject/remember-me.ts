import type { Identities } from '../authc/identity';
import { AuthenticationError } from '../errors/authentication.errors';
import { isWellFormed, keyOfSecret } from '../session/secret';
import type { StoredSession } from '../session/session-repository';
import type { Caller } from './caller';
import { replaceSession } from './session-handover';

/** A browser that opens with several tabs starts a session in each. A client that keeps none gets no more than this. */
const MAX_SESSIONS_PER_TOKEN = 8;

/** Gives the user whom `secret` remembers, and opens their session, if the token is alive and the realms accept them. */
export async function redeemRememberToken(caller: Caller, secret: string): Promise<Identities | undefined> {
  const { client, core } = caller;
  if (core.sessions.rememberMaxAge === undefined) return undefined;
  const token = isWellFormed(secret) ? await core.sessions.find(keyOfSecret('remember', secret)) : undefined;
  const identities = token?.data.kind === 'remember' ? token.data.identities : undefined;
  if (!token || !identities || !core.realms.knowAll(identities)) return void client.sendRememberToken?.(null);

  if (!(await realmsAccept(caller, identities))) {
    await core.sessions.forgetBrowser({ ...token.record, remember: token.record.key }, 'revoked');
    return void client.sendRememberToken?.(null);
  }
  return !client.keepsSessions || (await openSession(caller, identities, token)) ? identities : undefined;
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
  let records: StoredSession[] = [];
  // The token may have been revoked while the session was being written.
  const isTokenAlive = async (): Promise<boolean> => {
    records = await sessions.ownedBy(token.owner ?? '');
    return records.some(({ record }) => record.key === token.key);
  };
  if (!(await replaceSession(caller, { identities, authenticated: false }, token, isTokenAlive))) return false;
  const opened = records.flatMap(({ record, data }) =>
    record.remember === token.key && !data.authenticated ? record : [],
  );
  await sessions.endAll(opened.slice(0, -MAX_SESSIONS_PER_TOKEN), 'renewed');
  return true;
}
