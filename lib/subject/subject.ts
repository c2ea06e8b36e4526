import type { Factor } from '../authc/factor';
import type { Explanation } from '../authz/explanation';
import type { GrantsSnapshot } from '../authz/grants';
import type { AuthenticationToken } from '../credentials/tokens';
import { ConfigurationError } from '../errors/system.errors';
import type { Caller } from '../login/caller';
import { logOut } from '../login/logout';
import { reload } from '../login/resume';
import { isAuthenticated } from '../login/standing';
import { logInWithToken, type LoginOptions } from '../login/token-login';
import type { Condition, Permission, PermittedValues } from '../permission';
import type { Session } from '../session/session';
import type { AppPermission, AppPrincipal, AppRole, ForeignPrincipal } from '../support/types';
import { CallerSession } from './caller-session';
import { contexts, currentCaller, keptContext, runAsCaller, runAsNobody } from './current-caller';
import { checkPermissions, checkPermissionsOn, checkRoles } from './denial';
import { releaseRunAs, runAs } from './run-as';

type Wanted = AppPermission | Permission;

/**
 * A caller, and what it may do. The injected Subject stands for whoever is calling at the moment. Checks are
 * synchronous. During an outage they throw `SecurityUnavailableError`, and never guess.
 */
export class Subject {
  readonly #bound: Caller | undefined;

  /** @internal */
  constructor(caller?: Caller) {
    this.#bound = caller;
  }

  /** @internal */
  static callerOf(subject: Subject): Caller {
    return subject.#caller();
  }

  /** The primary principal, or `undefined` for a guest. */
  getPrincipal(): AppPrincipal | undefined {
    return this.#caller().identities?.[0].principal;
  }

  /** One for each realm that accepted the login, the primary one first. */
  getPrincipals(): AppPrincipal[] {
    return this.#caller().identities?.map(({ principal }) => principal) ?? [];
  }

  /** The name of the realm behind the primary principal. */
  getRealmName(): string | undefined {
    return this.#caller().identities?.[0].realm;
  }

  /** The tenant that the caller is in, in lower case. It does not say that they are a member. `undefined` without `tenants`. */
  getTenant(): string | undefined {
    return this.#caller().place.tenant;
  }

  /** Proved who they are in this session. */
  isAuthenticated(): boolean {
    return isAuthenticated(this.#caller().standing);
  }

  /** Known only through a remember-me token. */
  isRemembered(): boolean {
    const { standing } = this.#caller();
    return standing.identities !== undefined && !isAuthenticated(standing);
  }

  /** How and when whoever logged in proved it. Empty for a guest, a remembered user and `subjectFor`. */
  getFactors(): Factor[] {
    return this.#caller().standing.factors?.map(({ kind, at }) => ({ kind, at: new Date(at) })) ?? [];
  }

  hasRole(role: AppRole): boolean {
    return this.#caller().grants.hasRole(role);
  }

  hasRoles(roles: readonly AppRole[]): boolean[] {
    return listOf(roles).map((role) => this.hasRole(role));
  }

  /** `false` for a guest, even with an empty list. */
  hasAllRoles(roles: readonly AppRole[]): boolean {
    return this.hasRoles(roles).every(Boolean) && this.getPrincipal() !== undefined;
  }

  hasAnyRole(roles: readonly AppRole[]): boolean {
    return this.hasRoles(roles).some(Boolean);
  }

  /** Throws `UnauthenticatedError` for a guest and `UnauthorizedError` for anyone else, as all `check…` methods do. */
  checkRole(role: AppRole): void {
    checkRoles(this.#caller(), [role], 'all');
  }

  checkRoles(roles: readonly AppRole[]): void {
    checkRoles(this.#caller(), listOf(roles), 'all');
  }

  /** Throws `InvalidPermissionError` for a malformed string. */
  isPermitted(permission: Wanted): boolean {
    return this.#caller().grants.implies(permission);
  }

  isPermittedEach(permissions: readonly Wanted[]): boolean[] {
    return listOf(permissions).map((permission) => this.isPermitted(permission));
  }

  /** `false` for a guest, even with an empty list. */
  isPermittedAll(permissions: readonly Wanted[]): boolean {
    return this.isPermittedEach(permissions).every(Boolean) && this.getPrincipal() !== undefined;
  }

  isPermittedAny(permissions: readonly Wanted[]): boolean {
    return this.isPermittedEach(permissions).some(Boolean);
  }

  checkPermission(permission: Wanted): void {
    checkPermissions(this.#caller(), [permission], 'all');
  }

  checkPermissions(permissions: readonly Wanted[]): void {
    checkPermissions(this.#caller(), listOf(permissions), 'all');
  }

  /** Is it allowed on this record? The placeholders, as in `order:update:{id}`, are its fields. No record is `false`. */
  isPermittedOn(permission: AppPermission, record: object | null | undefined): boolean {
    return this.#caller().grants.impliesOn(permission, record);
  }

  /** A missing record is refused as a forbidden one is. */
  checkPermissionOn(permission: AppPermission, record: object | null | undefined): void {
    checkPermissionsOn(this.#caller(), [permission], 'all', record);
  }

  /** The records for which `isPermittedOn` holds, for `toTypeOrmWhere` or `toPrismaWhere`. */
  permittedWhere(permission: AppPermission): Condition {
    return this.#caller().grants.permittedWhere(permission);
  }

  /** The grant and realm that allow `permission`, or the deny or the nearest misses. Keep it from the caller. */
  explain(permission: Wanted): Explanation {
    return this.#caller().grants.explain(permission);
  }

  /** The same for `isPermittedOn`. */
  explainOn(permission: AppPermission, record: object | null | undefined): Explanation {
    return this.#caller().grants.explainOn(permission, record);
  }

  /** For `'order:read:?'`: all, or the values that may stand in place of the `?`, lower-cased unless `caseSensitive`. */
  permittedValues(template: AppPermission): PermittedValues {
    return this.#caller().grants.permittedValues(template);
  }

  /** Roles, wildcard permissions and rules, as JSON data. */
  getGrants(): GrantsSnapshot {
    return this.#caller().grants.snapshot();
  }

  /** Starts a session with a new id. A failure rejects with an `AuthenticationError` and changes nothing. */
  async login(token: AuthenticationToken, options?: LoginOptions): Promise<void> {
    await logInWithToken(this.#caller(), token, options);
  }

  /** Ends the session and the remember-me token, and clears the user's cached account and grants. */
  async logout(): Promise<void> {
    await logOut(this.#caller());
  }

  /**
   * Acts as another user, of the same realm unless one is named, until `releaseRunAs`. It needs a login and nothing
   * more: check that the caller may do this first.
   */
  async runAs(principal: AppPrincipal | ForeignPrincipal, options: { realm?: string } = {}): Promise<void> {
    await runAs(this.#caller(), principal, options.realm);
  }

  /** Gives the principal that was released. */
  async releaseRunAs(): Promise<AppPrincipal | undefined> {
    return releaseRunAs(this.#caller());
  }

  isRunAs(): boolean {
    return this.#caller().standing.runAs.length > 0;
  }

  /** Who logged in, whoever they run as. */
  getOriginalPrincipal(): AppPrincipal | undefined {
    return this.#caller().standing.identities?.[0].principal;
  }

  /** Reads the session and grants again. A request does so by itself; a subject that lives longer needs this. */
  async refresh(): Promise<void> {
    await reload(this.#caller());
  }

  /** Runs `work`, and all that it starts, with this subject as the current one. */
  execute<T>(work: () => T): T {
    return runAsCaller(this.#caller(), work);
  }

  /**
   * A function that runs `fn` as this caller, whoever calls it: for a queue or an emitter that callers share. From the
   * injected Subject, it counts as work that the request started, and loses its caller as such work does.
   */
  bind<This, Args extends unknown[], Result>(
    fn: (this: This, ...args: Args) => Result,
  ): (this: This, ...args: Args) => Result {
    if (typeof fn !== 'function') throw new ConfigurationError('subject.bind() takes a function.');
    const caller = this.#caller();
    const context = this.#bound ? keptContext(caller) : contexts.getStore();
    return function (...args) {
      return contexts.run(context, () => fn.apply(this, args));
    };
  }

  getSession(): Session {
    return new CallerSession(this.#caller());
  }

  #caller(): Caller {
    return this.#bound ?? currentCaller();
  }
}

/** For code that cannot inject. */
export const SecurityUtils = Object.freeze({
  /** The current caller. Unlike the injected Subject, it stays that caller when it is kept for later. */
  getSubject: (): Subject => new Subject(currentCaller()),
  /** Runs `work`, and all that it starts, with no current subject: for what a request sets up on everyone's behalf. */
  withoutSubject: <T>(work: () => T): T => runAsNobody(work),
});

function listOf<T>(items: readonly T[]): readonly T[] {
  if (Array.isArray(items)) return items as readonly T[];
  throw new ConfigurationError('This check takes an array of roles or permissions.');
}
