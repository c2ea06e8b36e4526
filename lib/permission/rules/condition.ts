export type FieldValue = string | number | boolean | Date | null;
export type Order = 'lt' | 'lte' | 'gt' | 'gte';

/**
 * Which records are meant. `always` and `never` stand only alone, and no list is empty. `null` equals `null`, and is
 * neither less nor greater than anything. `idIn` compares a field's text, lower-cased unless `caseSensitive`, with words
 * of permissions; `null` is none of them.
 */
export type Condition =
  | { readonly kind: 'always' | 'never' }
  | { readonly kind: 'and' | 'or'; readonly conditions: readonly Condition[] }
  | { readonly kind: 'in' | 'notIn'; readonly field: string; readonly values: readonly FieldValue[] }
  | { readonly kind: Order; readonly field: string; readonly value: string | number | Date }
  | {
      readonly kind: 'idIn' | 'idNotIn';
      readonly field: string;
      readonly ids: readonly string[];
      readonly caseSensitive: boolean;
    };

export const ALWAYS: Condition = Object.freeze({ kind: 'always' });
export const NEVER: Condition = Object.freeze({ kind: 'never' });

const FIELD = /^[\p{L}_$][\p{L}\p{N}_$]{0,127}$/u;
/** A query builder would take these for operators, and an object for its prototype. */
const RESERVED = /^(and|or|not|__proto__)$/i;
const OPPOSITE_ORDER = { lt: 'gte', lte: 'gt', gt: 'lte', gte: 'lt' } as const;

export function isFieldName(name: string): boolean {
  return FIELD.test(name) && !RESERVED.test(name);
}

export function allOf(conditions: readonly Condition[]): Condition {
  return join('and', conditions, ALWAYS, NEVER);
}

export function anyOf(conditions: readonly Condition[]): Condition {
  return join('or', conditions, NEVER, ALWAYS);
}

function join(kind: 'and' | 'or', given: readonly Condition[], neutral: Condition, decisive: Condition): Condition {
  if (given.some((each) => each.kind === decisive.kind)) return decisive;
  const conditions = given
    .filter((each) => each.kind !== neutral.kind)
    .flatMap((each) => (each.kind === kind ? each.conditions : each));
  return conditions.length > 1 ? { kind, conditions } : (conditions[0] ?? neutral);
}

/** There is no node for "not", since SQL's drops the rows with a NULL. */
export function opposite(condition: Condition): Condition {
  switch (condition.kind) {
    case 'always':
      return NEVER;
    case 'never':
      return ALWAYS;
    case 'and':
      return anyOf(condition.conditions.map(opposite));
    case 'or':
      return allOf(condition.conditions.map(opposite));
    case 'in':
    case 'notIn':
      return { ...condition, kind: condition.kind === 'in' ? 'notIn' : 'in' };
    case 'idIn':
    case 'idNotIn':
      return { ...condition, kind: condition.kind === 'idIn' ? 'idNotIn' : 'idIn' };
    default:
      return anyOf([
        { ...condition, kind: OPPOSITE_ORDER[condition.kind] },
        { kind: 'in', field: condition.field, values: [null] },
      ]);
  }
}

/** For a caller, who may change what they are given. */
export function copyCondition(condition: Condition): Condition {
  const copy = <T extends FieldValue>(value: T): T => (value instanceof Date ? (new Date(value) as T) : value);
  if ('conditions' in condition) return { ...condition, conditions: condition.conditions.map(copyCondition) };
  if ('values' in condition) return { ...condition, values: condition.values.map(copy) };
  return 'value' in condition ? { ...condition, value: copy(condition.value) } : condition;
}
