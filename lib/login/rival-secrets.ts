import { isSameUser } from '../authc/identity';
import { type Client, MAX_SECRETS_OF_A_KIND } from '../session/client';
import { isWellFormed, keyOfSecret, type SecretKind } from '../session/secret';
import type { StoredSession } from '../session/session-repository';
import type { Caller } from './caller';

interface ChosenSecrets {
  sessionId?: string;
  rememberToken?: string;
  /** Nothing is chosen, since the secrets name different users or are too many to read. */
  isDisputed?: boolean;
}

type LiveSecret = StoredSession & { secret: string };

export function hasRivalSecrets({ sessionIds = [], rememberTokens = [] }: Client): boolean {
  return sessionIds.length > 1 || rememberTokens.length > 1;
}

export function firstSecrets({ sessionIds, rememberTokens }: Client): ChosenSecrets {
  return { sessionId: sessionIds?.[0], rememberToken: rememberTokens?.[0] };
}

/**
 * A sibling subdomain can plant a cookie, and have it sent first or last. So order counts for nothing, and neither
 * does age between two users: the client is somebody only if all its live secrets agree on who.
 */
export async function chooseAmongRivals(caller: Caller): Promise<ChosenSecrets> {
  const { sessionIds = [], rememberTokens = [] } = caller.client;
  if (Math.max(sessionIds.length, rememberTokens.length) > MAX_SECRETS_OF_A_KIND) return { isDisputed: true };
  const [sessions, tokens] = await Promise.all([
    newestFirst(caller, 'session', sessionIds),
    newestFirst(caller, 'remember', rememberTokens),
  ]);
  const [user, ...others] = [...sessions, ...tokens].flatMap(({ data }) => data.identities?.[0] ?? []);
  if (user && others.some((other) => !isSameUser(user, other))) return { isDisputed: true };
  const session = sessions.find(({ data }) => data.identities) ?? sessions[0];
  // A dead secret stands in for a live one, so that the client learns of its loss.
  return { sessionId: session?.secret ?? sessionIds[0], rememberToken: tokens[0]?.secret ?? rememberTokens[0] };
}

async function newestFirst(
  { core, place }: Caller,
  kind: SecretKind,
  secrets: readonly string[],
): Promise<LiveSecret[]> {
  const found = await Promise.all(
    secrets.filter(isWellFormed).map(async (secret) => {
      const stored = await core.sessions.find(keyOfSecret(kind, secret, place));
      return stored ? [{ ...stored, secret }] : [];
    }),
  );
  return found.flat().sort((a, b) => b.record.createdAt - a.record.createdAt);
}
