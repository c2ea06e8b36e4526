import { storageKey } from '../support/storage-key';
import type { Principal } from '../support/types';
import { addressGroup } from './address-group';
import { PASSWORD } from './factor';
import { type Identity, principalId } from './identity';

// Every key that stands for a user or a login name is made here. Stored data depends on each of them staying as it is.

/** Names a user in the store: as the owner of sessions, and as the topic of their cached data. */
export function ownerKey(principal: Principal): string {
  return storageKey(`principal:${principalId(principal)}`);
}

/** Two realms' `admin` are two people, so their sessions do not share a limit. */
export function limitGroup(kind: string, realm = ''): string {
  return storageKey(`${kind}:${realm}`).slice(0, 8);
}

export function cachedGrantsKey(realm: string, principal: Principal): string {
  return JSON.stringify([realm, principal]);
}

/** A shared cache may hold entries under [realm, username] alone, of which nobody knows if they are reusable. */
export function cachedAccountKey(realm: string, username: string): string {
  return JSON.stringify([realm, username, 'reusable']);
}

/** Whom a login attempt claims to be, with which kind of token, and from where. */
export interface Claim {
  kind: string;
  username: string;
  /** The form of the name that its other spellings share. */
  countedName: string;
  address: string | undefined;
}

/** The counts of failures from this address, and from everywhere. Each kind of token has its own. */
export function failureKeys({ kind, countedName: name, address = '' }: Claim): { source: string; account: string } {
  const prefix = kind === PASSWORD ? '' : `${kind}/`;
  return {
    source: storageKey(`${prefix}attempts-from:${addressGroup(address)}\n${name}`),
    account: storageKey(`${prefix}attempts:${name}`),
  };
}

/** The count of failures from one address, over all names and kinds of token. */
export function addressFailuresKey(address: string): string {
  return storageKey(`attempts-by:${addressGroup(address)}`);
}

/** The part of a count of failures that was aimed at these accounts or, with none, at the name as typed. */
export function failureShareKey(countKey: string, username: string, accounts: readonly Identity[]): string {
  const names = accounts.map(({ realm, principal }) => JSON.stringify([realm, principalId(principal)])).sort();
  return storageKey(JSON.stringify(['share', countKey, names.length > 0 ? names : username]));
}

/** Names a revocation of all the logins of a user, in one realm or in any, among the changes of this process. */
export function revocationName(principal: Principal, realm?: string): string {
  return storageKey(JSON.stringify(['revoked', realm, principalId(principal)]));
}

export function revocationNames({ realm, principal }: Identity): string[] {
  return [revocationName(principal), revocationName(principal, realm)];
}

/** The owner of the notes that tell of such a revocation. */
export function revocationNotesKey(principal: Principal, realm?: string): string {
  return storageKey(`notes:${JSON.stringify(['revocations', ownerKey(principal), realm])}`);
}

/** The owner of the notes that lead from a further identity to the primary one. */
export function linkNotesKey(principal: Principal): string {
  return storageKey(`notes:links:${ownerKey(principal)}`);
}
