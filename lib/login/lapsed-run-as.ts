import { encodeSessionData } from '../session/session-data';
import type { StoredSession } from '../session/session-repository';
import { stackIn, withRunAs } from '../session/tenant-run-as';
import type { Caller } from './caller';

/** A member who is removed must not stay on as someone else. Gives `true` if it has ended their run-as in this tenant. */
export async function endLapsedRunAs({ core, place }: Caller, { record, data }: StoredSession): Promise<boolean> {
  if (!data.identities || !stackIn(data, place)?.byMember) return false;
  if (await core.authorizer.isMember(data.identities, place)) return false;
  await core.store.updateSession(record.key, { data: encodeSessionData(withRunAs(data, place, [], false)) });
  const assumed = stackIn(data, place)?.stack.at(-1)?.[0].principal;
  const { principal } = data.identities[0];
  if (assumed !== undefined) core.events.emit('releaseRunAs', { principal, assumed, tenant: place.tenant });
  return true;
}
