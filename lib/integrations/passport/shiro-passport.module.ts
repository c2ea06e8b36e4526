import { type DynamicModule, Inject, Module, type OnModuleInit, Optional } from '@nestjs/common';
import { APP_GUARD, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import passport from 'passport';
import { ConfigurationError } from '../../errors/system.errors';
import { applicationClasses } from '../../nest/access/application-classes';
import { methodsOf } from '../../nest/access/class-members';
import { ShiroGuard } from '../../nest/shiro.guard';
import { ShiroRuntime } from '../../nest/shiro.runtime';
import { Transports } from '../../nest/transports/transports';
import { HttpClient } from '../../web/http-client';
import { allowRedirects, type FastifyDecorators } from './fastify-support';
import { LoginStartGuard } from './login-start.guard';
import { checkPassportOptions, routeOptions, type ShiroPassportOptions } from './passport-options';
import { PassportRequest } from './passport-request';
import { checkStrategiesExist, PassportFilter } from './passport.filter';
import { shiroStrategy } from './shiro.strategy';

const OPTIONS = Symbol('ShiroPassportOptions');

/** Makes Passport's user the subject, and the subject's principal `req.user`. It adds the strategy `'shiro'`. */
@Module({ providers: [{ provide: APP_GUARD, useClass: LoginStartGuard }] })
export class ShiroPassportModule implements OnModuleInit {
  static register(options: ShiroPassportOptions = {}): DynamicModule {
    checkPassportOptions(options);
    return { module: ShiroPassportModule, providers: [{ provide: OPTIONS, useFactory: () => options }] };
  }

  /** @internal */
  constructor(
    @Inject(ShiroRuntime) private readonly runtime: ShiroRuntime,
    @Inject(ShiroGuard) guard: ShiroGuard,
    @Inject(Transports) transports: Transports,
    @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Optional() @Inject(OPTIONS) private readonly options: ShiroPassportOptions = {},
  ) {
    if (guard.adoptUser) {
      throw new ConfigurationError(
        'ShiroPassportModule is imported twice. Register it once, and use @FromPassport() where a route differs.',
      );
    }
    guard.adoptUser = ({ client }, context) =>
      client instanceof HttpClient
        ? PassportRequest.find(client.request.native)?.adopt(() =>
            routeOptions(context.getClass(), context.getHandler()),
          )
        : undefined;
    transports.enhanceHandlers();
    passport.use(shiroStrategy as unknown as passport.Strategy);
  }

  onModuleInit(): void {
    const { web, options } = this.runtime;
    this.checkRealmNames();
    // The rules of a loader do not exist yet, and are checked at each request.
    if (typeof options.filterChain === 'object') {
      for (const { filter, args } of web.rules?.current.all.flatMap(({ steps }) => steps) ?? []) {
        if (filter instanceof PassportFilter) checkStrategiesExist(args);
      }
    }
    web.prepare = (caller, request) => new PassportRequest(caller, request, this.options, web.settings).attach();
    const adapter = this.adapterHost.httpAdapter as typeof this.adapterHost.httpAdapter | null;
    if (adapter?.getType() === 'fastify') allowRedirects(adapter.getInstance<FastifyDecorators>());
  }

  private checkRealmNames(): void {
    const check = (realm: string | undefined, where: string): void => {
      try {
        this.runtime.core.realms.choose(realm);
      } catch (error) {
        throw new ConfigurationError(`${where}: ${(error as Error).message}`);
      }
    };
    check(this.options.realm, 'ShiroPassportModule.register()');
    for (const type of applicationClasses(this.modules)) {
      for (const [name, method] of methodsOf(type)) {
        const { realm } = routeOptions(type, method);
        if (realm !== undefined) check(realm, `@FromPassport() on ${type.name}.${name}`);
      }
    }
  }
}
