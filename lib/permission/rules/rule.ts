/** `{ $date }` is a `Date` in JSON. A bigint or an ObjectId stands for its text. */
type Bound = string | number | bigint | Date | { $date: string };
type Value = Bound | boolean | null | { toHexString(): string };

interface Operators {
  not?: Value;
  in?: readonly Value[];
  notIn?: readonly Value[];
  lt?: Bound;
  lte?: Bound;
  gt?: Bound;
  gte?: Bound;
}

/** What a record has to be like. All of its entries have to hold. */
export interface When {
  and?: readonly When[];
  or?: readonly When[];
  [field: string]: Value | Operators | readonly When[] | undefined;
}

type StartOf<P extends string> = P extends `${infer First}:${infer Rest}` ? First | `${First}:${StartOf<Rest>}` : P;
type FirstOf<P extends string> = P extends `${infer First}:${string}` ? First : P;
type Widened<First extends string> =
  `${First}:${string}${'*' | ','}${string}` | `${First},${string}` | '*' | `*:${string}`;
type Pattern<P extends string> = string extends P ? string : StartOf<P> | Widened<FirstOf<P>>;

/**
 * Allows or denies a permission, on every record or on those that `when` describes. A deny always wins. Given your own
 * permissions as `P`, it takes only those, their first parts, and what starts like one and has a wildcard or a list.
 */
export type Rule<P extends string = string> =
  { allow: Pattern<P>; deny?: never; when?: When } | { deny: Pattern<P>; allow?: never; when?: When };

/** A rule cannot be read. */
export class InvalidRuleError extends Error {
  override readonly name = 'InvalidRuleError';
}
