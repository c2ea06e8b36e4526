import type { HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { isRecord } from '../../errors/option-checks';
import { ConfigurationError } from '../../errors/system.errors';
import { applicationClasses } from '../access/application-classes';
import { handlerKindsOf, type Method, methodsOf } from '../access/class-members';
import type { ShiroRuntime } from '../shiro.runtime';
import { identifyingContext } from './graphql-context';
import { operationOf } from './graphql-operation';
import { isSchema, SchemaSecurity } from './graphql-schema';
import { type MercuriusHost, type MercuriusOptions, secureServedSchemas } from './mercurius';
import { MercuriusSockets } from './mercurius-sockets';

interface DriverOptions extends MercuriusOptions {
  schema?: unknown;
  context?: unknown;
  subscriptions?: { 'graphql-ws'?: unknown };
  gateway?: unknown;
  /** Where Apollo's and Yoga's gateways have their other options. */
  server?: unknown;
}

interface Driver {
  httpAdapterHost?: HttpAdapterHost;
  start(options: DriverOptions): unknown;
  subscriptionWithFilter(resolver: unknown, filter: Method, createSubscribe: () => Method): Method;
}

// A minifier renames classes and leaves their members alone, so Nest's parts are known by those.
const DRIVER_MEMBERS = ['mergeDefaultOptions', 'generateSchema', 'subscriptionWithFilter'];
const SCHEMA_HOST_MEMBERS = ['schema'];
const OPTIONS_TOKEN = 'GqlModuleOptions';

/** Hooks into each GraphQLModule. As a global module, ours is initialised before they build their schemas. */
export function watchGraphqlDrivers(modules: ModulesContainer, runtime: ShiroRuntime): void {
  for (const { providers } of modules.values()) {
    if (!providers.has(OPTIONS_TOKEN)) continue;
    const provided = (members: string[]): unknown =>
      [...providers.values()].find(({ token }) => isClassWith(members, token))?.instance;
    const driver = provided(DRIVER_MEMBERS) as Driver | undefined;
    if (!driver) continue;
    if (hasSchema(provided(SCHEMA_HOST_MEMBERS))) {
      throw new ConfigurationError(
        'GraphQLModule started before ShiroModule could secure its resolvers. Do not make it a global module.',
      );
    }
    watchStart(driver, modules, runtime);
    watchFilters(driver);
  }
}

function watchStart(driver: Driver, modules: ModulesContainer, runtime: ShiroRuntime): void {
  const security = new SchemaSecurity(runtime);
  const identifying = (context: unknown): unknown => identifyingContext(context, runtime, security.shape);
  const isApolloOrYoga = 'registerFastify' in driver;
  const start = driver.start.bind(driver);

  driver.start = async (options) => {
    if (isSchema(options.schema)) security.secure(options.schema);
    else if (!options.gateway && !options.server && hasResolvers(modules)) {
      throw new ConfigurationError(
        "The GraphQL driver gives Nest no schema, so nestjs-shiro cannot secure its resolvers. Have the driver's generateSchema() return the schema that it serves, or use the Apollo, Mercurius or Yoga driver.",
      );
    }
    // Another server may take a function for the context itself.
    if (isApolloOrYoga || typeof options.context === 'function') options.context = identifying(options.context);
    if (isApolloOrYoga && isRecord(options.server)) {
      options.server = { ...options.server, context: identifying(options.server.context) };
    }
    const socketOptions = options.subscriptions?.['graphql-ws'];
    if (isRecord(socketOptions) && socketOptions.context) {
      const context = identifying(socketOptions.context);
      options.subscriptions = { ...options.subscriptions, 'graphql-ws': { ...socketOptions, context } };
    }
    if (isApolloOrYoga) return start(options);

    const sockets = new MercuriusSockets(runtime);
    await start(options.subscription ? sockets.secure(options) : options);
    const host = driver.httpAdapterHost?.httpAdapter.getInstance<Partial<MercuriusHost>>();
    if ((options.subscription || host?.graphql?.pubsub) && !sockets.isInstalled) {
      throw new ConfigurationError(
        'nestjs-shiro cannot secure the sockets of this GraphQL driver. Extend a driver of @nestjs/mercurius, set subscription in the options of GraphQLModule, and pass these on to super.start(); or turn subscription off.',
      );
    }
    return secureServedSchemas(host, security);
  };
}

function watchFilters(driver: Driver): void {
  const withFilter = driver.subscriptionWithFilter.bind(driver);
  driver.subscriptionWithFilter = (resolver, filter, createSubscribe) => {
    const identified: Method = async (payload, variables, context, ...rest) => {
      const decide = (): unknown => filter.call(resolver, payload, variables, context, ...rest);
      const operation = operationOf(context);
      if (!operation) return decide();
      // Mercurius lets go of the source only at an event that passes. The operation drops it.
      if (operation.isStopped) return true;
      await operation.refresh();
      return operation.run(decide);
    };
    // Mercurius would call the handler only at the first event, too late for its checks to be repeated.
    return async (...args) => {
      const source = await createSubscribe()(...args);
      return withFilter(resolver, identified, () => async () => source)(...args);
    };
  };
}

function isClassWith(members: string[], token: unknown): boolean {
  const prototype: unknown = typeof token === 'function' ? token.prototype : undefined;
  return isRecord(prototype) && members.every((member) => member in prototype);
}

function hasSchema(host: unknown): boolean {
  try {
    return isRecord(host) && host.schema !== undefined;
  } catch {
    return false;
  }
}

function hasResolvers(modules: ModulesContainer): boolean {
  const methods = [...applicationClasses(modules)].flatMap((type) => [...methodsOf(type).values()]);
  return methods.flatMap(handlerKindsOf).some((kind) => kind.startsWith('graphql'));
}
