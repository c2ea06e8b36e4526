import type { Identities } from '../authc/identity';
import { cachedGrantsKey, ownerKey } from '../authc/keys';
import type { RealmRegistry } from '../authc/realm-registry';
import type { AuthorizationInfo } from '../realm/realm';
import type { GuardedStore } from '../store/guarded.store';
import { Topic } from '../store/topics';
import type { Principal } from '../support/types';
import type { GrantCache, GrantSource } from './grant-cache';
import type { GrantCompiler } from './grant-compiler';
import type { GrantLoader } from './grant-loader';
import { Grants, type RealmGrants } from './grants';

/** Where a subject's grants come from, and the topics whose stamps say whether cached ones are current. */
export interface GrantPlan {
  readonly sources: readonly GrantSource[];
  readonly topics: readonly string[];
}

/** Gives a subject its grants, from the cache while the store's stamps say that they are current. */
export class Authorizer {
  readonly noGrants: Grants;

  constructor(
    private readonly realms: RealmRegistry,
    private readonly loader: GrantLoader,
    private readonly compiler: GrantCompiler,
    private readonly store: GuardedStore,
    private readonly cache: GrantCache | undefined,
  ) {
    this.noGrants = new Grants([compiler.compileAtOnce('', { roles: [], permissions: [] })]);
  }

  planFor(identities: Identities): GrantPlan {
    const topics = this.cache
      ? [Topic.everyone, ...new Set(identities.map(({ principal }) => ownerKey(principal)))]
      : [];
    return { sources: this.sourcesOf(identities), topics };
  }

  /** The grants, if all of them are cached in this process under these stamps. */
  cachedGrants({ sources }: GrantPlan, stamps: readonly string[]): Grants | undefined {
    const stamp = stamps.join();
    const found: RealmGrants[] = [];
    for (const { key } of sources) {
      const grants = this.cache?.getLocal(key, stamp);
      if (!grants) return undefined;
      found.push(grants);
    }
    return new Grants(found);
  }

  /** @param stamps those of the plan's topics, if this request has read them already */
  async grantsOf(identities: Identities, stamps?: readonly string[]): Promise<Grants> {
    const { cache } = this;
    const { sources, topics } = this.planFor(identities);
    if (!cache) return new Grants(await Promise.all(sources.map((source) => this.loadUncached(source))));
    const stamp = (stamps ?? (await this.store.read(null, topics)).stamps).join();
    return new Grants(await Promise.all(sources.map((source) => cache.getOrLoad(source, stamp))));
  }

  /** Grants that come from no realm. */
  fixedGrants(origin: string, info: AuthorizationInfo): Grants {
    return new Grants([this.compiler.compileAtOnce(origin, this.loader.complete(info))], true);
  }

  /** Ends every cached account and grant of one user, or of all, on every instance. */
  async invalidate(principal?: Principal): Promise<void> {
    if (principal === undefined) return this.store.invalidate(Topic.everyone);
    const topic = ownerKey(principal);
    // In this order: the authentication cache relies on it.
    await this.store.invalidate(Topic.anyone);
    await this.store.invalidate(topic);
  }

  sweep(): void {
    this.cache?.sweep();
  }

  private sourcesOf(identities: Identities): GrantSource[] {
    const sources: GrantSource[] = [];
    for (const source of this.realms.all) {
      const identity =
        identities.find(({ realm }) => realm === source.name) ??
        (source.realm.authorizesOtherRealms === true ? identities[0] : undefined);
      if (!identity) continue;
      sources.push({ source, principal: identity.principal, key: cachedGrantsKey(source.name, identity.principal) });
    }
    return sources;
  }

  private async loadUncached({ source, principal }: GrantSource): Promise<RealmGrants> {
    return this.compiler.compile(source.name, await this.loader.load(source, principal));
  }
}
