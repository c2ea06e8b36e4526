import { ShiroError } from '../../errors/shiro.error';
import { currentCaller } from '../../subject/current-caller';
import { denyUnauthenticated } from '../../subject/denial';
import type { ShiroRuntime } from '../shiro.runtime';
import type { SocketOperation } from './socket-operation';
import { graphqlError } from './transport-errors';

type Resolver = (source: unknown, args: unknown, context: object, info: unknown) => unknown;

interface Field {
  name: string;
  resolve?: Resolver;
  subscribe?: Resolver;
}

export interface Schema {
  getTypeMap(): Record<string, { name: string; getFields?(): Record<string, Field> }>;
}

/** Federation's way in. Nest runs no guard for the reference resolvers behind it. */
const ENTITIES_FIELD = '_entities';

/**
 * Wraps every resolver of the finished schema, since Nest runs no enhancer for a field's. Over HTTP the request's
 * caller is current already, and only errors need care.
 */
export function secureSchema(
  schema: Schema,
  operations: WeakMap<object, SocketOperation>,
  { web, options }: ShiroRuntime,
): void {
  const shape = (error: unknown): unknown =>
    error instanceof ShiroError ? graphqlError(error, web.responder.bodyOf(error)) : error;
  const fail = (error: unknown): never => {
    throw shape(error);
  };
  // An error may also be returned, and a list may hold promises.
  const shapeResult = (result: unknown): unknown => {
    if (result instanceof Promise) return result.then(shapeResult, fail);
    return Array.isArray(result) && result.some(mayFail) ? result.map(shapeResult) : shape(result);
  };
  const wrap =
    (resolver: Resolver, subscribes: boolean): Resolver =>
    (source, args, context, info) => {
      try {
        const operation = operations.get(context);
        if (!operation) return shapeResult(resolver(source, args, context, info));
        const resolve = (): unknown => resolver(source, args, context, info);
        return shapeResult(subscribes ? operation.subscribe(resolve, shape) : operation.run(resolve));
      } catch (error) {
        return fail(error);
      }
    };

  for (const type of Object.values(schema.getTypeMap())) {
    // The introspection types belong to the graphql package, and so to every schema.
    if (type.name.startsWith('__')) continue;
    for (const field of Object.values(type.getFields?.() ?? {})) {
      if (field.resolve && field.name === ENTITIES_FIELD && options.requireAuthentication) {
        field.resolve = afterLogin(field.resolve);
      }
      if (field.resolve) field.resolve = wrap(field.resolve, false);
      if (field.subscribe) field.subscribe = wrap(field.subscribe, true);
    }
  }
}

function mayFail(item: unknown): boolean {
  return item instanceof Promise || item instanceof ShiroError;
}

function afterLogin(resolver: Resolver): Resolver {
  return (...args) => {
    const caller = currentCaller();
    if (caller.standing.authenticated) return resolver(...args);
    throw denyUnauthenticated(caller, `a login, for ${ENTITIES_FIELD} under requireAuthentication`);
  };
}
