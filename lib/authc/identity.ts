import { isRecord } from '../errors/option-checks';
import { ConfigurationError } from '../errors/system.errors';
import { foreignIdText } from '../permission/foreign-id';
import type { ForeignPrincipal, Principal } from '../support/types';
import { secretDetector } from './principal-secrets';

/** A principal, and the realm that vouches for it. */
export interface Identity {
  readonly realm: string;
  readonly principal: Principal;
}

/** The primary identity first, then those of any other realms that accepted the same token. */
export type Identities = readonly [Identity, ...Identity[]];

const MAX_PRINCIPAL_LENGTH = 4096;

function isId(value: unknown): value is string | number {
  return typeof value === 'string' ? value !== '' : Number.isFinite(value);
}

export function isPrincipal(value: unknown): value is Principal {
  return isId(value) || (isRecord(value) && isId(value.id));
}

/**
 * The principal as it will come back from a session: a copy, through JSON. A property that holds a password hash or
 * the account's `credentials` is left out, so that returning a whole user row puts no hash in sessions and events.
 */
export function toPrincipal(value: unknown, source: string, credentials?: unknown): Principal {
  let json: string | undefined;
  try {
    const isSecret = secretDetector(credentials);
    let root: unknown;
    json = JSON.stringify(value, function (this: Record<string, unknown>, key, given: unknown) {
      const item = typeof this[key] === 'bigint' ? exactly(this[key], given) : (foreignIdText(given) ?? given);
      if (root === undefined) return (root = item);
      if (this === root && key === 'id') return item;
      // `item` is what a toJSON made of the property.
      return isSecret(key, this[key]) || isSecret(key, item) ? undefined : item;
    });
  } catch {
    json = undefined;
  }
  const copy: unknown = json !== undefined && json.length <= MAX_PRINCIPAL_LENGTH ? JSON.parse(json) : undefined;
  if (isPrincipal(copy)) return copy;
  throw new ConfigurationError(
    `${source}: a principal must be a non-empty string, a number or an object with such an id, and at most ${MAX_PRINCIPAL_LENGTH} characters of JSON.`,
  );
}

/** An application may have given BigInt a `toJSON`. Its number counts unless it is rounded, and so someone else's id. */
function exactly(value: bigint, asJson: unknown): string | number {
  return Number.isSafeInteger(asJson) && BigInt(asJson as number) === value ? (asJson as number) : String(value);
}

/** `7`, `7n`, `'7'` and `{ id: 7 }` are one user, so that a revocation by any of them finds the others. */
export function principalId(principal: Principal | ForeignPrincipal): string {
  if (isPrincipal(principal)) return String(typeof principal === 'object' ? principal.id : principal);
  const id = foreignIdText(principal) ?? foreignIdText((principal as { id?: unknown } | null | undefined)?.id);
  if (id) return id;
  throw new ConfigurationError(
    'Expected a principal: a non-empty string, a number, a bigint, an ObjectId or an object with such an id.',
  );
}

export function isSameUser(a: Identity, b: Identity): boolean {
  return a.realm === b.realm && principalId(a.principal) === principalId(b.principal);
}

/** A copy whose principals are copies too. An application may change the object that it is given. */
export function withOwnPrincipals<
  T extends { identities?: Identities; runAs?: readonly Identities[]; runAsIn?: object },
>(holder: T): T {
  const copy = { ...holder };
  if (holder.identities) copy.identities = copyOfJson(holder.identities);
  if (holder.runAs) copy.runAs = copyOfJson(holder.runAs);
  if (holder.runAsIn) copy.runAsIn = copyOfJson(holder.runAsIn);
  return copy;
}

/** `structuredClone` takes ten times as long. */
function copyOfJson<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(copyOfJson) as T;
  const copy = { ...value };
  for (const key of Object.keys(copy) as (keyof T)[])
    if (typeof copy[key] === 'object') copy[key] = copyOfJson(copy[key]);
  return copy;
}
