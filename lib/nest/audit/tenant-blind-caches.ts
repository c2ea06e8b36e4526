import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { isRecord } from '../../errors/option-checks';

/** For an application with tenants. By the class's name, since `@nestjs/cache-manager` may be absent. */
export function warningOfBlindCache(modules: ModulesContainer, config: ApplicationConfig): string | undefined {
  const built = [...modules.values()].flatMap(({ providers, injectables }) =>
    [...providers.values(), ...injectables.values()].map(({ instance }): unknown => instance),
  );
  if (![...built, ...config.getGlobalInterceptors()].some(tracksAsNestDoes)) return undefined;
  return (
    "CacheInterceptor keys an answer by its URL or @CacheKey alone, so unless those name the tenant it serves one tenant's " +
    'answer to another. Use a subclass whose trackBy adds getTenant(). See docs/tenants.md.'
  );
}

function tracksAsNestDoes(instance: unknown): boolean {
  for (let at = isRecord(instance) ? (instance as object) : null; at; at = Reflect.getPrototypeOf(at)) {
    if (Object.hasOwn(at, 'trackBy'))
      return Object.hasOwn(at, 'constructor') && at.constructor.name === 'CacheInterceptor';
  }
  return false;
}
