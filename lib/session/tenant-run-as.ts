import { type Identities, isSameUser } from '../authc/identity';
import type { Place } from '../authc/tenancy';
import { InvalidRequestError } from '../errors/system.errors';
import type { SessionData, TenantStack } from './session-data';

// Leave to act as another user is given in one tenant, and must not bring that user's grants in the next.

const MAX_TENANTS = 8;

export function stackIn({ runAsIn }: SessionData, { tenant }: Place): TenantStack | undefined {
  return runAsIn?.find((each) => each.tenant === tenant);
}

/** Whom the session acts as in this place, the current one last. */
export function runAsIn(data: SessionData, place: Place): readonly Identities[] {
  return (place.tenant === undefined ? data.runAs : stackIn(data, place)?.stack) ?? [];
}

/** As much of `stack` as the session has not released in this tenant. */
export function stillHeld(data: SessionData, place: Place, stack: readonly Identities[]): readonly Identities[] {
  if (place.tenant === undefined) return stack;
  const held = runAsIn(data, place);
  const released = stack.findIndex(([assumed], depth) => !held[depth] || !isSameUser(assumed, held[depth][0]));
  return released < 0 ? stack : stack.slice(0, released);
}

export function withRunAs(
  data: SessionData,
  { tenant }: Place,
  stack: readonly Identities[],
  byMember: boolean,
): SessionData {
  if (tenant === undefined) return { ...data, runAs: stack };
  const others = data.runAsIn?.filter((each) => each.tenant !== tenant) ?? [];
  if (stack.length === 0) return { ...data, runAsIn: others };
  if (others.length >= MAX_TENANTS) {
    throw new InvalidRequestError(`A session can run as other users in ${MAX_TENANTS} tenants at most.`);
  }
  return { ...data, runAsIn: [...others, { tenant, stack, byMember }] };
}

export function runsAsAnywhere({ runAs = [], runAsIn = [] }: SessionData): boolean {
  return runAs.length + runAsIn.length > 0;
}
