import type { Method } from '../access/class-members';
import type { Schema, SchemaSecurity } from './graphql-schema';

/** What we use of Mercurius's options, as Nest's drivers take them. */
export interface MercuriusOptions {
  subscription?:
    boolean | { verifyClient?: Method; context?: Method; onConnect?: Method; onDisconnect?: Method } | undefined;
  plugins?: unknown[];
  additionalRouteOptions?: { preHandler?: unknown };
}

/** A Fastify instance on which Mercurius is registered. */
export interface MercuriusHost {
  graphql: {
    addHook(name: string, hook: Method): void;
    /** There when sockets are served. */
    pubsub?: unknown;
  };
}

/** Between them they precede every operation. Each gets the schema, the document and the context. */
export const EXECUTION_HOOKS = ['preExecution', 'preSubscriptionExecution'];

/** Mercurius puts loaders and resolvers into the schema that it is given, and plugins and gateways replace it. */
export function secureServedSchemas(instance: Partial<MercuriusHost> | undefined, security: SchemaSecurity): void {
  if (typeof instance?.graphql?.addHook !== 'function') return;
  const secured = new WeakSet<Schema>();
  const secure = (schema: Schema): void => {
    if (secured.has(schema)) return;
    security.secure(schema);
    secured.add(schema);
  };
  for (const name of EXECUTION_HOOKS) instance.graphql.addHook(name, (schema) => secure(schema as Schema));
}
