export type Awaitable<T> = T | Promise<T>;

/** Who a subject is, as JSON data: a string, a number, or an object whose `id` is unique in its realm. */
export type Principal = string | number | { id: string | number };

type ForeignId = bigint | { toHexString(): string };

/** A principal whose id is a bigint or an ObjectId. It is taken wherever a principal is, and comes back with the id as a string. */
export type ForeignPrincipal = ForeignId | { id: ForeignId };

/** Ant patterns and their filters, in order: `{ '/login': 'anon', '/**': 'authc' }`, or the same as pairs. */
export type FilterChain = Readonly<Record<string, string>> | Iterable<readonly [pattern: string, filters: string]>;

/**
 * Declare an application's own types once, and a typo in a decorator or check stops the compiler:
 *
 * ```ts
 * declare module 'nestjs-shiro' {
 *   interface ShiroTypes {
 *     principal: { id: number; name: string };
 *     role: 'admin' | 'finance';
 *     permission: `order:${'read' | 'update'}:${string}`;
 *   }
 * }
 * ```
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- applications add the members
export interface ShiroTypes {}

export type AppPrincipal = ShiroTypes extends { principal: infer P extends Principal } ? P : Principal;
export type AppRole = ShiroTypes extends { role: infer R extends string } ? R : string;
export type AppPermission = ShiroTypes extends { permission: infer P extends string } ? P : string;
