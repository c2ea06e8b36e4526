import { AccountVerifier } from '../authc/account-verifier';
import { AuthenticationCache } from '../authc/authentication.cache';
import { STRATEGIES } from '../authc/authentication.strategy';
import { Authenticator } from '../authc/authenticator';
import { LoginThrottle } from '../authc/login-throttle';
import { RealmRegistry } from '../authc/realm-registry';
import { Authorizer } from '../authz/authorizer';
import { GrantLoader } from '../authz/grant-loader';
import { RoleHierarchy } from '../authz/role-hierarchy';
import { OutageReporter } from '../errors/outage-reporter';
import type { PermissionResolver } from '../permission';
import { RevocationLog } from '../session/revocation-log';
import type { EventBus } from '../session/security-events';
import { SessionRepository } from '../session/session-repository';
import { type GuardedStore, guardStore } from '../store/guarded.store';
import { LocalChanges } from '../store/local-changes';
import { MemoryStore } from '../store/memory.store';
import type { SecurityStore } from '../store/security.store';
import { containLogger } from '../support/contained-logger';
import { consoleLogger, type ShiroLogger } from '../support/logger';
import { RecentSessions } from './recent-sessions';
import { DEFAULT_BACKGROUND_TIMEOUT, type SecurityOptions, settingsOf } from './security-options';

const SWEEP_INTERVAL = 30_000;
/** A miss costs a round trip to a shared store, and next to nothing with a local one. */
const MAX_RECENT_SESSIONS = { shared: 50_000, local: 10_000 };

/** The parts behind one SecurityManager, wired together from checked options. */
export class SecurityCore {
  readonly logger: ShiroLogger;
  readonly outages: OutageReporter;
  readonly resolver: PermissionResolver | undefined;
  readonly backgroundTimeout: number;
  readonly changes = new LocalChanges();
  readonly store: GuardedStore;
  readonly realms: RealmRegistry;
  readonly authenticator: Authenticator;
  readonly authorizer: Authorizer;
  readonly sessions: SessionRepository;
  readonly revocations: RevocationLog;
  readonly recentSessions: RecentSessions;
  readonly close: () => Promise<void>;

  constructor(
    options: SecurityOptions,
    readonly events: EventBus,
  ) {
    const logger = (this.logger = containLogger(options.logger ?? consoleLogger));
    const outages = (this.outages = new OutageReporter(logger));
    const backend = options.store ?? new MemoryStore();
    const store = (this.store = this.changes.watch(guardStore(backend, outages)));
    const realms = (this.realms = new RealmRegistry(options.realms, options.realmTimeout ?? 10_000, outages, logger));
    this.resolver = options.permissionResolver;
    this.backgroundTimeout = options.backgroundTimeout ?? DEFAULT_BACKGROUND_TIMEOUT;

    const cache = settingsOf(options.cache);
    const cacheSettings = cache && {
      manager: cache.manager,
      ttl: cache.ttl ?? 5 * 60_000,
      maxEntries: cache.maxEntries ?? 20_000,
    };
    const loader = new GrantLoader(realms, new RoleHierarchy(options.roleHierarchy), this.resolver, logger);
    this.authorizer = new Authorizer(realms, loader, store, cacheSettings, outages);

    const accounts =
      cacheSettings && cache.authentication ? new AuthenticationCache(cacheSettings, store, outages) : undefined;
    const verifier = new AccountVerifier(realms, accounts, outages, (principal) =>
      this.authorizer.invalidate(principal),
    );
    const { authenticationStrategy: choice = 'atLeastOneSuccessful' } = options;
    const strategy = typeof choice === 'string' ? STRATEGIES[choice] : choice;
    const throttleSettings = settingsOf(options.throttle);
    const throttle = throttleSettings && new LoginThrottle(throttleSettings, store, outages);
    this.authenticator = new Authenticator(realms, verifier, strategy, throttle, outages, logger);

    this.sessions = new SessionRepository(options.session ?? {}, settingsOf(options.rememberMe), store, events, logger);
    this.revocations = new RevocationLog(store, this.changes, outages);
    const capacity = MAX_RECENT_SESSIONS[store.shared ? 'shared' : 'local'];
    this.recentSessions = new RecentSessions(capacity, this.sessions, realms, this.authorizer);

    warnOfLocalStore(backend, cache?.manager !== undefined, logger);
    backend.open({ logger, onExpired: (record) => this.sessions.announceEnd(record, 'expired') });
    const sweeper = setInterval(() => {
      this.authorizer.sweep();
      this.recentSessions.sweep();
      accounts?.sweep();
    }, SWEEP_INTERVAL).unref();
    this.close = () => {
      clearInterval(sweeper);
      return backend.close();
    };
  }
}

function warnOfLocalStore(store: SecurityStore, hasSharedCache: boolean, logger: ShiroLogger): void {
  if (store.shared) return;
  if (process.env.NODE_ENV === 'production') {
    const where =
      store instanceof MemoryStore ? 'the memory store: a restart ends them,' : "a store of this process's own,";
    logger.warn(`Sessions are in ${where} and other instances do not see them. Set the option store to a shared one.`);
  }
  if (hasSharedCache) {
    logger.warn(
      'cache.manager is set, but the store is not shared, so instances share neither entries nor invalidation. Set the option store.',
    );
  }
}
