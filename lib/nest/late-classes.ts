import { Inject, Optional, Scope, type Type } from '@nestjs/common';
import type { ModuleRef } from '@nestjs/core';
import { ConfigurationError } from '../errors/system.errors';

/** For a class that the options factory names: its provider, or else an instance that is built on the spot. */
export async function instanceOf(type: Type, moduleRef: ModuleRef): Promise<unknown> {
  // Asked for as a dependency, since Nest then waits for a provider that it is still building.
  class Finder {
    constructor(@Optional() @Inject(type) readonly provided: unknown) {}
  }
  try {
    const { provided } = await moduleRef.create(Finder);
    if (provided === undefined) return await moduleRef.create(type);
    if (moduleRef.introspect(type).scope === Scope.REQUEST) throw requestScoped(type.name);
    return provided;
  } catch (error) {
    // By its text, since Nest does not export the class and a minifier renames it.
    const isScoped = error instanceof Error && error.message.includes('depends on a request-scoped provider');
    throw isScoped ? requestScoped(type.name) : error;
  }
}

export function requestScoped(name: string): ConfigurationError {
  return new ConfigurationError(
    `${name} is request-scoped, or depends on a provider that is, but it is built once for all requests. Give it singleton dependencies. For a tenant, set the option tenants: a realm is then given { tenant }, and its answers are cached for each. What it read from AsyncLocalStorage would be cached for all. See docs/tenants.md.`,
  );
}
