import type { ModulesContainer } from '@nestjs/core';
import { isRecord } from '../errors/option-checks';
import { applicationClasses } from './access/application-classes';
import { methodsOf } from './access/class-members';
import { FastifyPlatform } from './platform/fastify.platform';
import type { ShiroRuntime } from './shiro.runtime';

/** Gives a warning if the application runs on the version that it knows. */
type Check = (modules: ModulesContainer, runtime: ShiroRuntime) => string | undefined;

/** Nest's key, semicolon and all. */
const SUBSCRIPTION_OPTIONS = 'graphql:subscription_options;';

/** Warns of releases that the peer ranges admit and that weaken an application's checks. It never throws. */
export function warnOfKnownBadVersions(modules: ModulesContainer, runtime: ShiroRuntime): void {
  for (const check of [skippedMiddleware, ignoredFilters]) {
    try {
      const warning = check(modules, runtime);
      if (warning) runtime.core.logger.warn(warning);
    } catch {
      // What cannot be told is no reason to stop the boot.
    }
  }
}

const skippedMiddleware: Check = (_modules, { platform }) => {
  const version = platform instanceof FastifyPlatform ? fastifyAdapterVersion() : undefined;
  const patch = /^11\.1\.(\d+)/.exec(version ?? '')?.[1];
  if (patch === undefined || Number(patch) >= 24) return undefined;
  return (
    `With @nestjs/platform-fastify ${version}, a request can skip the middleware of its route (CVE-2026-54281), and ` +
    'so any check of the Subject that you make there. URL rules and decorators still hold. Upgrade to 11.1.24 or later.'
  );
};

function fastifyAdapterVersion(): string | undefined {
  try {
    // A bundler takes the file in, and inside a try it lets the package be absent.
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    return (require('@nestjs/platform-fastify/package.json') as { version: string }).version;
  } catch {
    return undefined;
  }
}

const ignoredFilters: Check = (modules) => {
  const instances = [...modules.values()].flatMap(({ providers }) => [...providers.values()].map((it) => it.instance));
  if (!instances.some(isFederationDriverWithoutFilters)) return undefined;
  const filtered = [...applicationClasses(modules)].flatMap((type) =>
    [...methodsOf(type)]
      .filter(([, method]) => (Reflect.getMetadata(SUBSCRIPTION_OPTIONS, method) as { filter?: unknown })?.filter)
      .map(([name]) => name),
  );
  if (filtered.length === 0) return undefined;
  return (
    `The federation driver of @nestjs/mercurius 13 ignores the filter of a subscription (${filtered.join(', ')}), so ` +
    'every subscriber gets every event. Upgrade to 14, or filter in the iterator that the handler returns.'
  );
};

/** Such a driver has only the method of Nest's base class, which applies no filter. */
function isFederationDriverWithoutFilters(instance: unknown): boolean {
  if (!isRecord(instance) || !Object.hasOwn(instance, 'graphqlFederationFactory')) return false;
  let definitions = 0;
  for (let at = Reflect.getPrototypeOf(instance); at; at = Reflect.getPrototypeOf(at)) {
    if (Object.hasOwn(at, 'subscriptionWithFilter')) definitions++;
  }
  return definitions === 1;
}
