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

/** Which argument Nest fills from each name, as in `@Param('id')`, `@Args('id')` or `@Payload('id')`. */
export function namedArguments(type: ClassLike, method: string): Map<string, number[]> {
  const bindings = Reflect.getMetadata('__routeArguments__', type, method) as
    Record<string, { index: number; data?: unknown }> | undefined;
  const named = new Map<string, number[]>();
  for (const { index, data } of Object.values(bindings ?? {})) {
    if (typeof data === 'string') named.set(data, [...(named.get(data) ?? []), index]);
  }
  return named;
}
