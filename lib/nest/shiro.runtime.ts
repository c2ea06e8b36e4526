import { Inject, Injectable, Logger, type Type } from '@nestjs/common';
import { HttpAdapterHost, LazyModuleLoader, ModulesContainer } from '@nestjs/core';
import { withMethods } from '../errors/option-checks';
import { ConfigurationError } from '../errors/system.errors';
import type { SecurityCore } from '../login/security-core';
import { SecurityManager } from '../subject/security-manager';
import { withIniSettings } from '../web/ini-options';
import { RequestHooks } from '../web/request-hooks';
import { WebSecurity } from '../web/web-security';
import { secureApplication } from './access/application-classes';
import { watchLazyModules } from './lazy-modules';
import { type ExpressAdapter, ExpressPlatform } from './platform/express.platform';
import { type FastifyInstance, FastifyPlatform } from './platform/fastify.platform';
import type { Platform } from './platform/platform';
import { checkModuleOptions, type Provided, type ShiroModuleOptions } from './shiro.options';

/** One application's security, from the moment that its options and realms exist. */
@Injectable()
export class ShiroRuntime {
  /** `undefined` in an application without HTTP. */
  platform: Platform | undefined;
  readonly requestHooks = new RequestHooks();
  private configured?: { options: ShiroModuleOptions; web: WebSecurity };

  constructor(
    @Inject(SecurityManager) private readonly manager: SecurityManager,
    @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(LazyModuleLoader) loader: LazyModuleLoader,
  ) {
    watchLazyModules(loader, () => this.isConfigured && secureApplication(modules, this.core));
  }

  get isConfigured(): boolean {
    return this.configured !== undefined;
  }

  get core(): SecurityCore {
    return this.manager.core;
  }

  get options(): ShiroModuleOptions {
    return this.state.options;
  }

  get web(): WebSecurity {
    return this.state.web;
  }

  configure(given: ShiroModuleOptions, instances: ReadonlyMap<Type, unknown>): void {
    const built = <T>(item: Provided<T>): T => (typeof item === 'function' ? instances.get(item as Type) : item) as T;
    const logger = given.logger ?? new Logger('Shiro');
    const realms = given.realms.map(built);
    const filters = Object.fromEntries(
      Object.entries(given.filters ?? {}).map(([name, filter]) => [name, built(filter)]),
    );
    const captcha = given.formLogin?.captcha && {
      ...given.formLogin.captcha,
      verifier: built(given.formLogin.captcha.verifier),
    };
    if (captcha) withMethods('verify')(captcha.verifier, 'formLogin.captcha.verifier');
    const options = withIniSettings(
      { ...given, logger, realms, filters, formLogin: { ...given.formLogin, captcha } },
      realms,
      logger,
    );
    checkModuleOptions(options);

    const core = this.manager.configure(options);
    try {
      const web = new WebSecurity(options, core, this.requestHooks);
      this.configured = { options, web };
      this.manager.ruleSource = web.rules;
      secureApplication(this.modules, core);
    } catch (error) {
      // Nest does not close an application that it could not build.
      core.close().catch(() => {});
      throw error;
    }
    this.adapterHost.init$.subscribe(() => {
      this.platform = this.choosePlatform();
      this.platform?.install(this.web, [options.before ?? []].flat());
    });
  }

  /** Fails for an HTTP adapter that we could not hook into. */
  checkPlatform(): void {
    const type = this.adapterHost.httpAdapter?.getType();
    if (type !== undefined && !this.platform) {
      throw new ConfigurationError(`nestjs-shiro runs on Express and Fastify, and the HTTP adapter is ${type}.`);
    }
  }

  private get state(): { options: ShiroModuleOptions; web: WebSecurity } {
    if (this.configured) return this.configured;
    throw new ConfigurationError(
      'ShiroModule is not ready while providers are being built. Use it from onModuleInit on.',
    );
  }

  private choosePlatform(): Platform | undefined {
    const adapter = this.adapterHost.httpAdapter as typeof this.adapterHost.httpAdapter | null;
    if (adapter?.getType() === 'express') return new ExpressPlatform(adapter as unknown as ExpressAdapter);
    if (adapter?.getType() === 'fastify') return new FastifyPlatform(adapter.getInstance<FastifyInstance>());
    return undefined;
  }
}
