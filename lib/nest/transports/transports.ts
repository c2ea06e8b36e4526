import { Inject, Injectable, type Type } from '@nestjs/common';
import { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { applicationClasses } from '../access/application-classes';
import { type HandlerKind, handlerKindsOf, isGateway, methodsOf } from '../access/class-members';
import { GuardOrder, HAS_TRAILING_GUARD } from '../guard/guard-order';
import { ShiroGuard } from '../guard/shiro.guard';
import { TrailingGuard } from '../guard/trailing.guard';
import { ShiroExceptionFilter } from '../shiro-exception.filter';
import { ShiroRuntime } from '../shiro.runtime';
import { identifyHooks, watchSocketAdapter } from './gateways';
import { watchGraphqlDrivers } from './graphql-driver';
import { watchMicroservices } from './microservices';

const GUARDS = '__guards__';
const FILTERS = '__exceptionFilters__';

const isMessageKind = (kind: HandlerKind): boolean => kind === 'ws' || kind === 'rpc';

/**
 * Brings the subject, the guard and the exception filter to gateways, microservices and GraphQL. Global enhancers do
 * not run on all of those, so ours go on the handlers. Every application in the process sees that metadata: it names
 * classes, for which each application has instances of its own.
 */
@Injectable()
export class Transports {
  constructor(
    @Inject(ShiroRuntime) private readonly runtime: ShiroRuntime,
    @Inject(ShiroGuard) private readonly guard: ShiroGuard,
    @Inject(GuardOrder) private readonly order: GuardOrder,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(ApplicationConfig) config: ApplicationConfig,
  ) {
    watchSocketAdapter(config, runtime);
    watchMicroservices(modules, runtime);
  }

  /** Call it before Nest builds the handlers. It may be called again. */
  enhanceHandlers(): void {
    // Our wrappers go around the decorators' own. The set-up calls this again.
    if (!this.runtime.isConfigured) return;
    let enhanced = false;
    for (const type of applicationClasses(this.modules)) {
      if (isGateway(type)) identifyHooks(type);
      const handlers = [...methodsOf(type).values()].map((method) => ({ method, kinds: handlerKindsOf(method) }));
      const hasRoutes = handlers.some(({ kinds }) => kinds.includes('http'));
      for (const { method, kinds } of handlers) {
        const takesMessages = kinds.some(isMessageKind);
        if (!takesMessages && !(this.order.identifyAfterGuards.length > 0 && kinds.length > 0)) continue;
        enhanced = true;
        Reflect.defineMetadata(GUARDS, [...others(GUARDS, method, TrailingGuard), TrailingGuard], method);
        Reflect.defineMetadata(HAS_TRAILING_GUARD, true, method);
        if (!takesMessages) continue;
        // Nest asks the first filter last. On a class with routes, ours would displace their global filters.
        const target = hasRoutes ? method : type;
        const filters = others(FILTERS, target, ShiroExceptionFilter);
        Reflect.defineMetadata(FILTERS, [ShiroExceptionFilter, ...filters], target);
      }
    }
    if (!enhanced) return;
    this.provide(TrailingGuard, new TrailingGuard(this.guard, this.order), 'guard');
    this.provide(ShiroExceptionFilter, new ShiroExceptionFilter(this.runtime), 'filter');
  }

  /** Once all providers exist. */
  start(): void {
    this.order.isFixed = true;
    this.enhanceHandlers();
    watchGraphqlDrivers(this.modules, this.runtime);
  }

  private provide(type: Type, instance: object, kind: 'guard' | 'filter'): void {
    for (const module of this.modules.values()) {
      if (!module.injectables.has(type)) module.addInjectable({ provide: type, useValue: instance }, kind);
    }
  }
}

function others(key: string, target: object, ours: Type): unknown[] {
  return ((Reflect.getMetadata(key, target) ?? []) as unknown[]).filter((enhancer) => enhancer !== ours);
}
