import {
  type DynamicModule,
  Inject,
  Module,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleDestroy,
  type OnModuleInit,
  type Provider,
  Scope,
  type Type,
} from '@nestjs/common';
import { APP_FILTER, APP_GUARD, ModuleRef, ModulesContainer } from '@nestjs/core';
import { ConfigurationError } from '../errors/system.errors';
import { keepCallersApart } from '../subject/keep-callers-apart';
import { CONFIGURED_LATER, SecurityManager } from '../subject/security-manager';
import { Subject } from '../subject/subject';
import { secureApplication } from './access/application-classes';
import { hookIntoNest } from './access/nest-hooks';
import { RouteAudit } from './audit/route-audit';
import { GuardOrder } from './guard/guard-order';
import { SessionTouchGuard } from './guard/session-touch.guard';
import { ShiroGuard } from './guard/shiro.guard';
import { warnOfKnownBadVersions } from './known-bad-versions';
import { instanceOf, requestScoped } from './late-classes';
import { ShiroExceptionFilter } from './shiro-exception.filter';
import {
  checkAsyncOptions,
  checkModuleOptions,
  providedClasses,
  type ShiroModuleAsyncOptions,
  type ShiroModuleOptions,
  type ShiroOptionsFactory,
} from './shiro.options';
import { ShiroRuntime } from './shiro.runtime';
import { Transports } from './transports/transports';

const OPTIONS = Symbol('ShiroModuleOptions');
/** Nothing depends on it, so that whatever a realm or the options depend on may inject the manager. */
const SET_UP = Symbol('ShiroSetUp');
const REGISTERED_CLASSES = Symbol('ShiroRegisteredClasses');

/** Global. Provides `Subject`, `SecurityManager` and `RouteAudit`, and installs the guard and the exception filter. */
@Module({})
export class ShiroModule implements OnModuleInit, OnApplicationBootstrap, OnModuleDestroy, OnApplicationShutdown {
  static forRoot(options: ShiroModuleOptions): DynamicModule {
    checkModuleOptions(options);
    const classes = providedClasses(options);
    // Factories, since Nest may serialise a module's values, and these hold connections.
    const setUp = (runtime: ShiroRuntime, transports: Transports, ...instances: unknown[]): void => {
      runtime.configure(options, new Map(classes.map((type, index) => [type, instances[index]])));
      transports.enhanceHandlers();
    };
    return define(options.imports, classes, [
      { provide: SET_UP, inject: [ShiroRuntime, Transports, ...classes], useFactory: setUp },
    ]);
  }

  static forRootAsync(options: ShiroModuleAsyncOptions): DynamicModule {
    checkAsyncOptions(options);
    const { imports, inject, useFactory, useClass, useExisting, extraProviders = [] } = options;
    const optionsProvider: Provider = useFactory
      ? { provide: OPTIONS, inject, useFactory }
      : {
          provide: OPTIONS,
          inject: [(useClass ?? useExisting) as Type],
          useFactory: (factory: ShiroOptionsFactory) => factory.createShiroOptions(),
        };
    const setUp = { provide: SET_UP, inject: [ShiroRuntime, Transports, OPTIONS, ModuleRef], useFactory: setUpLate };
    return define(imports, useClass ? [useClass] : [], [...extraProviders, optionsProvider, setUp]);
  }

  /** @internal */
  constructor(
    @Inject(ShiroRuntime) private readonly runtime: ShiroRuntime,
    @Inject(SecurityManager) private readonly manager: SecurityManager,
    @Inject(RouteAudit) private readonly audit: RouteAudit,
    @Inject(Transports) private readonly transports: Transports,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(REGISTERED_CLASSES) private readonly classes: readonly Type[],
  ) {}

  onModuleInit(): void {
    if ([...this.modules.values()].filter(({ metatype }) => metatype === ShiroModule).length > 1) {
      throw new ConfigurationError(
        'ShiroModule is imported twice. Call forRoot() or forRootAsync() once, in the root module.',
      );
    }
    // Nest silently puts off a provider that depends on a request-scoped one, and with it our set-up.
    if (!this.runtime.isConfigured) {
      const scoped = this.classes.find((type) => this.moduleRef.introspect(type).scope === Scope.REQUEST);
      throw requestScoped(scoped?.name ?? 'The options factory of ShiroModule');
    }
    this.runtime.checkPlatform();
    secureApplication(this.modules, this.runtime.core);
    this.transports.start();
  }

  /** After every `onModuleInit`, which is where an application migrates or seeds the table of its rules. */
  async onApplicationBootstrap(): Promise<void> {
    // Some libraries wrap methods in their onModuleInit.
    secureApplication(this.modules, this.runtime.core);
    await Promise.all([this.runtime.web.rules?.start(), this.manager.checkRealms(this.runtime.options)]);
    this.audit.report();
    warnOfKnownBadVersions(this.modules, this.runtime);
  }

  onModuleDestroy(): void {
    if (this.runtime.isConfigured) this.runtime.web.rules?.stop();
  }

  /** After the server has closed, so that requests in flight still reach the store. */
  async onApplicationShutdown(): Promise<void> {
    await this.manager.close();
  }
}

function define(imports: DynamicModule['imports'], classes: Type[], providers: Provider[]): DynamicModule {
  // Now, since providers subscribe and connect while they are being built.
  keepCallersApart();
  hookIntoNest();
  return {
    module: ShiroModule,
    global: true,
    imports,
    providers: [
      ...classes,
      ...providers,
      { provide: REGISTERED_CLASSES, useFactory: () => classes },
      { provide: Subject, useFactory: () => new Subject() },
      { provide: SecurityManager, useFactory: () => new SecurityManager(CONFIGURED_LATER) },
      ShiroRuntime,
      RouteAudit,
      GuardOrder,
      ShiroGuard,
      Transports,
      { provide: APP_GUARD, useClass: SessionTouchGuard },
      { provide: APP_GUARD, useExisting: ShiroGuard },
      ShiroExceptionFilter,
      { provide: APP_FILTER, useExisting: ShiroExceptionFilter },
    ],
    exports: [
      Subject,
      SecurityManager,
      RouteAudit,
      ShiroExceptionFilter,
      ShiroRuntime,
      GuardOrder,
      ShiroGuard,
      Transports,
    ],
  };
}

async function setUpLate(
  runtime: ShiroRuntime,
  transports: Transports,
  options: ShiroModuleOptions,
  moduleRef: ModuleRef,
): Promise<void> {
  checkModuleOptions(options);
  if (options.imports)
    throw new ConfigurationError('Pass imports to forRootAsync() itself, not in the options that its factory returns.');
  const instances = new Map<Type, unknown>();
  for (const type of providedClasses(options)) instances.set(type, await instanceOf(type, moduleRef));
  runtime.configure(options, instances);
  transports.enhanceHandlers();
}
