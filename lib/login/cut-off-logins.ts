import { ownerKey } from '../authc/keys';
import type { Identities } from '../authc/identity';
import { homeOf } from '../authc/tenancy';
import { IncorrectCredentialsError } from '../errors/authentication.errors';
import type { StoredSession } from '../session/session-repository';
import type { Caller } from './caller';

export type CutOff = 'here' | 'everywhere';

/** Has `revokeTenant` or `revokeEveryone` ended this session or token here? If it counts nowhere, its record goes. */
export async function whereCutOff(
  { core, place }: Caller,
  stored: StoredSession,
  stamps?: readonly string[],
): Promise<CutOff | undefined> {
  const { here, forGood } = await core.cutoffs.of(place, stamps);
  if (!(await core.cutoffs.reaches(here, stored))) return undefined;
  if (!(await core.cutoffs.reaches(forGood, stored))) return 'here';
  await core.sessions.end(stored.record.key, 'revoked').catch(() => {});
  return 'everywhere';
}

/** Refuses a login that began before a cut-off, and clears away the user's earlier ones, which a limit would count. */
export async function passCutoffs({ core, place }: Caller, [primary]: Identities, since: number): Promise<void> {
  const { sessions, cutoffs } = core;
  const { here, forGood } = await cutoffs.of(place);
  if (since <= here) throw new IncorrectCredentialsError();
  if (forGood === 0) return;
  const owned = await sessions.ownedBy(ownerKey(primary.principal, homeOf(place)));
  const isEnded = await Promise.all(owned.map((stored) => cutoffs.reaches(forGood, stored)));
  const ended = owned.flatMap(({ record }, index) => (isEnded[index] ? record : []));
  await sessions.endAll(ended, 'revoked');
}
