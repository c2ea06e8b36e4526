import { SecurityUnavailableError } from '../errors/system.errors';
import type { SecurityCore } from '../login/security-core';
import { atOnce, type Steps } from '../permission/steps';
import { Topic } from '../store/topics';
import { inTurns } from '../support/in-turns';
import { withTimeout } from '../support/timeout';
import type { Awaitable, FilterChain } from '../support/types';
import { warningsAbout } from './rule-warnings';
import { type FilterRegistry, UrlRules } from './url-rules';

export type FilterChainLoader = () => Awaitable<FilterChain>;

const POLL_INTERVAL = 1000;
const LOAD_TIMEOUT = 10_000;

/** Keeps the current URL rules, and follows reloads on other instances. */
export class RuleSource {
  private rules: UrlRules | undefined;
  private readonly loader: FilterChainLoader | undefined;
  /** The store's stamp from before the rules were loaded. */
  private stamp: string | undefined;
  /** Loads run one after the other, so that a slow one cannot bring older rules back. */
  private loading: Promise<unknown> = Promise.resolve();
  private poller: NodeJS.Timeout | undefined;
  private stopped = false;
  private warned = new Set<string>();

  constructor(
    definition: FilterChain | FilterChainLoader,
    private readonly filters: FilterRegistry,
    private readonly core: SecurityCore,
  ) {
    if (typeof definition === 'function') this.loader = definition;
    else atOnce(this.adopt(definition));
  }

  get current(): UrlRules {
    if (this.rules) return this.rules;
    throw new SecurityUnavailableError('The filterChain loader has not run yet. It runs at the end of app.init().');
  }

  /** Throws what `reload` would refuse, and changes nothing. */
  check(definition: FilterChain): void {
    atOnce(UrlRules.of(definition, this.filters));
  }

  async start(): Promise<void> {
    if (!this.loader) return;
    if (!this.core.store.shared) return this.load();
    // With the store down the boot goes on, and the first poll that gets through loads again.
    this.stamp = await this.readStamp().catch(() => undefined);
    await this.load();
    this.schedulePoll();
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.poller);
  }

  async reload(): Promise<void> {
    await this.load();
    if (this.loader && this.core.store.shared) await this.core.store.invalidate(Topic.urlRules);
  }

  private load(): Promise<void> {
    const { loader } = this;
    const load = async (): Promise<void> => {
      if (loader) await inTurns(this.adopt(await withTimeout(loader(), LOAD_TIMEOUT, 'The filterChain loader')));
    };
    return (this.loading = this.loading.then(load, load));
  }

  private *adopt(definition: FilterChain): Steps<void> {
    const rules = yield* UrlRules.of(definition, this.filters);
    this.rules = rules;
    const warned = new Set<string>();
    for (const position of rules.all.keys()) {
      for (const warning of warningsAbout(rules.all, position)) {
        if (!this.warned.has(warning)) this.core.logger.warn(warning);
        warned.add(warning);
      }
      yield;
    }
    this.warned = warned;
  }

  private schedulePoll(): void {
    if (this.stopped) return;
    this.poller = setTimeout(() => void this.poll().finally(() => this.schedulePoll()), POLL_INTERVAL).unref();
  }

  private async poll(): Promise<void> {
    const stamp = await this.readStamp().catch(() => this.stamp);
    if (stamp === this.stamp || this.stopped) return;
    try {
      await this.load();
      this.stamp = stamp;
    } catch (error) {
      this.core.outages.report('Reloading the URL rules', error);
    }
  }

  private async readStamp(): Promise<string | undefined> {
    return (await this.core.store.read(null, [Topic.urlRules])).stamps[0];
  }
}
