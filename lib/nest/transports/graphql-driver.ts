import type { ModulesContainer } from '@nestjs/core';
import type { IncomingMessage } from 'node:http';
import { isRecord } from '../../errors/option-checks';
import { ConfigurationError } from '../../errors/system.errors';
import { findCurrentCaller } from '../../subject/current-caller';
import { HttpClient } from '../../web/http-client';
import type { Method } from '../access/class-members';
import { lostSubject } from '../lost-subject';
import type { ShiroRuntime } from '../shiro.runtime';
import { type Schema, secureSchema } from './graphql-schema';
import { SocketConnection } from './socket-connection';
import { SocketOperation } from './socket-operation';
import { graphqlError } from './transport-errors';

interface DriverOptions {
  schema?: Schema;
  context?: unknown;
  subscriptions?: { 'graphql-ws'?: unknown };
}

interface Driver {
  start(options: DriverOptions): unknown;
  subscriptionWithFilter?(resolver: unknown, filter: Method, ...rest: unknown[]): unknown;
}

/** What a `context` function is given first: by graphql-ws, by Apollo on Express, or else the request itself. */
interface ContextSource {
  extra?: { request?: IncomingMessage };
  connectionParams?: unknown;
  req?: unknown;
  headers?: unknown;
}

/** Hooks into each GraphQLModule. As a global module, ours is initialised before they build their schemas. */
export function watchGraphqlDrivers(modules: ModulesContainer, runtime: ShiroRuntime): void {
  for (const module of modules.values()) {
    const provided = (name: string): unknown =>
      [...module.providers.values()].find(({ token }) => typeof token === 'function' && token.name === name)?.instance;
    const driver = provided('AbstractGraphQLDriver');
    if (!driver) continue;
    if (hasSchema(provided('GraphQLSchemaHost'))) {
      throw new ConfigurationError(
        'GraphQLModule started before ShiroModule could secure its resolvers. Do not make it a global module.',
      );
    }
    new GraphqlEndpoint(runtime).watch(driver as Driver);
  }
}

function hasSchema(host: unknown): boolean {
  try {
    return isRecord(host) && host.schema !== undefined;
  } catch {
    return false;
  }
}

class GraphqlEndpoint {
  /** By their context object. */
  private readonly operations = new WeakMap<object, SocketOperation>();
  private readonly connections = new WeakMap<object, SocketConnection>();

  constructor(private readonly runtime: ShiroRuntime) {}

  watch(driver: Driver): void {
    const start = driver.start.bind(driver);
    driver.start = (options) => {
      if (options.schema) secureSchema(options.schema, this.operations, this.runtime);
      if (typeof options.context === 'function') options.context = this.identifying(options.context);
      const socketOptions = options.subscriptions?.['graphql-ws'];
      if (isRecord(socketOptions) && socketOptions.context) {
        const context = this.identifying(socketOptions.context);
        options.subscriptions = { ...options.subscriptions, 'graphql-ws': { ...socketOptions, context } };
      }
      return start(options);
    };

    const withFilter = driver.subscriptionWithFilter?.bind(driver);
    if (!withFilter) return;
    driver.subscriptionWithFilter = (resolver, filter, ...rest) => {
      const identified: Method = async (payload, variables, context) => {
        const decide = (): unknown => filter.call(resolver, payload, variables, context);
        const operation = this.operations.get(context as object);
        await operation?.refresh();
        return operation ? operation.run(decide) : decide();
      };
      return withFilter(resolver, identified, ...rest);
    };
  }

  /** The `context` option is the one place that sees both where an operation came from and what its resolvers get. */
  private identifying(given: unknown): (source: ContextSource, ...rest: unknown[]) => Promise<unknown> {
    return async (source, ...rest) => {
      const create = (): unknown => (typeof given === 'function' ? (given as Method)(source, ...rest) : given);
      const upgrade = source.extra?.request;
      if (!upgrade) {
        this.checkRequest(source.req ?? source);
        return create();
      }
      const connection =
        this.connections.get(source) ?? new SocketConnection(this.runtime, upgrade, source.connectionParams);
      this.connections.set(source, connection);
      const operation = await SocketOperation.start(connection);
      const made: object = (await operation.run(create)) ?? {};
      // A copy, since the application may give every operation the same object.
      const context = Object.assign(Object.create(Object.getPrototypeOf(made) as object | null) as object, made);
      this.operations.set(context, operation);
      return context;
    };
  }

  private checkRequest(request: ContextSource): void {
    const client = findCurrentCaller()?.client;
    if (!request.headers || (client instanceof HttpClient && client.request.native === request)) return;
    const error = lostSubject('GraphQL');
    throw graphqlError(error, this.runtime.web.responder.bodyOf(error));
  }
}
