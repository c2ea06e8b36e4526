import 'reflect-metadata';

export type Method = (this: unknown, ...args: unknown[]) => unknown;

export interface ClassLike {
  readonly name: string;
  readonly prototype: object;
}

/** The metadata by which Nest marks a method as an entry point, for each transport. */
const HANDLER_MARKS = {
  http: 'method',
  ws: 'websockets:message_mapping',
  rpc: 'microservices:pattern',
  graphql: 'graphql:resolver_type',
  graphqlField: 'graphql:resolve_property',
  graphqlReference: 'graphql:resolve_reference',
} as const;

export type HandlerKind = keyof typeof HANDLER_MARKS;

export function handlerKindOf(method: Method): HandlerKind | undefined {
  return handlerKindsOf(method)[0];
}

/** One method may be both a route and a message handler. */
export function handlerKindsOf(method: Method): HandlerKind[] {
  return (Object.keys(HANDLER_MARKS) as HandlerKind[]).filter((kind) =>
    Reflect.hasMetadata(HANDLER_MARKS[kind], method),
  );
}

export function isGateway(type: ClassLike): boolean {
  return Reflect.hasMetadata('websockets:is_gateway', type);
}

/** The methods of a class, its own first, in the order in which Nest finds them. */
export function methodsOf(type: ClassLike): Map<string, Method> {
  const methods = new Map<string, Method>();
  const seen = new Set(['constructor']);
  let holder: object | null = type.prototype;
  for (; holder && Object.getPrototypeOf(holder) !== null; holder = Object.getPrototypeOf(holder) as object | null) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(holder))) {
      if (!seen.has(name) && typeof value === 'function') methods.set(name, value as Method);
      seen.add(name);
    }
  }
  return methods;
}

/** On a secured method: the name that its class has it under. Wrappers pass it on with Nest's own metadata. */
export const METHOD_KEY = 'shiro:method-key';

/** The function's own name comes last, since a minifier or a wrapper may have changed it. */
export function keyOfMethod(type: ClassLike, method: { readonly name: string }): string {
  const found = [...methodsOf(type)].find(([, candidate]) => candidate === method)?.[0];
  return found ?? (Reflect.getMetadata(METHOD_KEY, method) as string | undefined) ?? method.name;
}

/** The class of an object, if it is one. */
export function classOf(instance: unknown): ClassLike | undefined {
  const prototype = (typeof instance === 'object' && instance && Object.getPrototypeOf(instance)) as object | null;
  const type: unknown = prototype ? prototype.constructor : undefined;
  return typeof type === 'function' && type.prototype ? type : undefined;
}

/** The arguments that may stand for a `{name}`. */
export interface Bindings {
  /** As in `@Param('id')`, `@Args('id')`, `@Payload('id')` or `@MessageBody('id')`. */
  named: ReadonlyMap<string, readonly number[]>;
  /** The one that `@Param()` fills. */
  allParams?: number;
}

/** Nest's numbers for its parameter decorators. On a route, that of the payload is `@Body()`. */
const PAYLOAD = '3';
const ROUTE_PARAM = '5';

export function bindingsOf(type: ClassLike, name: string): Bindings {
  const declared = Reflect.getMetadata('__routeArguments__', type, name) as
    Record<string, { index: number; data?: unknown }> | undefined;
  const method = declared && methodsOf(type).get(name);
  const isOnlyRoute = method !== undefined && handlerKindsOf(method).join() === 'http';
  const named = new Map<string, number[]>();
  let allParams: number | undefined;
  for (const [key, { index, data }] of Object.entries(declared ?? {})) {
    const [source] = key.split(':');
    if (source !== ROUTE_PARAM && (source !== PAYLOAD || isOnlyRoute)) continue;
    if (typeof data === 'string') named.set(data, [...(named.get(data) ?? []), index]);
    else if (source === ROUTE_PARAM) allParams = index;
  }
  return { named, allParams };
}
