import { ModuleRef } from '@nestjs/core';
import { Injector } from '@nestjs/core/injector/injector.js';
import { InterceptorsConsumer } from '@nestjs/core/interceptors/interceptors-consumer.js';
import { ConfigurationError } from '../../errors/system.errors';
import type { ClassLike, Method } from './class-members';
import { type Intercept, interceptChecked } from './intercepted-call';
import { secureClassOnce, secureInstance } from './secure-class';

let isInstalled = false;

/** Stands at the points of Nest that no public hook reaches. It holds for the process, and may be called again. */
export function hookIntoNest(): void {
  if (isInstalled) return;

  // Every provider is built here: at boot, for a request, or in a lazy module.
  around(Injector.prototype, 'instantiateClass', (build, args) => {
    const { metatype, inject } = args[1] as { metatype?: ClassLike | null; inject?: unknown };
    return buildSecured(inject ? undefined : metatype, () => build(...args));
  });
  // For ModuleRef.create().
  around(ModuleRef.prototype, 'instantiateClass', (build, args) =>
    buildSecured(args[0] as ClassLike, () => build(...args)),
  );
  // Every transport goes through here from its guards to its handler.
  around(InterceptorsConsumer.prototype, 'intercept', (intercept, args) =>
    interceptChecked(intercept as Intercept, ...(args as Parameters<Intercept>)),
  );
  isInstalled = true;
}

async function buildSecured(type: ClassLike | null | undefined, build: () => unknown): Promise<unknown> {
  // Before the constructor, which may bind its methods.
  if (type?.prototype) secureClassOnce(type);
  const instance = await build();
  secureInstance(instance);
  return instance;
}

function around(holder: object, name: string, advice: (original: Method, args: unknown[]) => unknown): void {
  const original = Reflect.get(holder, name) as Method | undefined;
  if (typeof original !== 'function') {
    throw new ConfigurationError(`nestjs-shiro cannot secure this version of Nest, which has no ${name}().`);
  }
  Reflect.set(holder, name, function (this: unknown, ...args: unknown[]) {
    return advice(original.bind(this), args);
  });
}
