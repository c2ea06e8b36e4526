import { ConfigurationError } from '../../errors/system.errors';
import type { Condition } from '../../permission';
import { quote } from '../../support/logger';
import { notACondition } from '../lists/comparisons';
import { blindComparisons, comparisonsFor, type FieldComparisons, needModel } from './field-comparisons';
import { all, any, type Filter, is, noRow, not, sizeOf } from './filters';
import { CALLER, type Field, type ModelSchema, schemaOf } from './model-schema';

/** A model of a Prisma client, such as `prisma.order`. */
export interface PrismaModel {
  readonly fields: object;
}

/** The condition is under both keys, so that it still holds if a spread replaces one of them. */
export interface PrismaWhere {
  AND: object[];
  NOT: object[];
}

/** Past 32,766 parameters Prisma splits a query, and gives a row once for each piece. Each value is sent twice. */
const MAX_VALUES = 16_000;

/**
 * A `where` that selects the rows for which `isPermittedOn` holds, on PostgreSQL:
 *
 * ```ts
 * const permitted = toPrismaWhere(subject.permittedWhere('order:read:{id}'), prisma.order);
 * prisma.order.findMany({ where: { AND: [permitted, { status: 'open' }] } });
 * ```
 *
 * Without `model` it throws for whatever depends on a field's type: a text, an id, a fraction, `null` or a deny.
 */
export function toPrismaWhere(condition: Condition, model?: PrismaModel): PrismaWhere {
  const filter = new Translation(model === undefined ? undefined : schemaOf(model)).whole(condition);
  if (!filter) return { AND: [], NOT: [] };
  const size = sizeOf(filter);
  if (size > MAX_VALUES) {
    throw new ConfigurationError(
      `${CALLER} has ${size} values to send, and Prisma takes ${MAX_VALUES}. Grant by a rule on a field instead of by id.`,
    );
  }
  return { AND: [filter], NOT: [not(filter)] };
}

class Translation {
  private readonly compared = new Map<string, FieldComparisons>();

  constructor(private readonly schema: ModelSchema | undefined) {}

  /** A deny holds for a value that the check cannot compare, whatever its other entries say, so that row is left out. */
  whole(condition: Condition): Filter | undefined {
    if (condition?.kind === 'always' && !this.schema) return undefined;
    const filter = this.part(condition);
    const guards = [...this.compared].flatMap(([field, { isReadable }]) =>
      isReadable ? [this.orNull(field, isReadable)] : [],
    );
    return all([filter, ...guards]);
  }

  private part(condition: Condition): Filter {
    switch (condition?.kind) {
      case 'always':
        return not(this.never());
      case 'never':
        return this.never();
      case 'and':
      case 'or': {
        const filters = condition.conditions.map((each) => this.part(each));
        if (filters.length === 0) throw notACondition(CALLER);
        return condition.kind === 'and' ? all(filters) : any(filters);
      }
      case 'in':
      case 'notIn': {
        const { field, kind } = condition;
        const values = condition.values.filter((value) => value !== null);
        const listed = values.length > 0 ? this.compare(field).among(values) : this.never();
        const hasNull = values.length < condition.values.length;
        if (kind === 'in') return hasNull ? this.orNull(field, listed) : listed;
        if (!hasNull) return this.orNull(field, not(listed));
        return this.field(field).isOptional ? all([is(field, 'not', null), not(listed)]) : not(listed);
      }
      case 'idIn':
        return this.compare(condition.field).amongIds(condition, false);
      case 'idNotIn':
        return this.orNull(condition.field, not(this.compare(condition.field).amongIds(condition, true)));
      case 'lt':
      case 'lte':
      case 'gt':
      case 'gte':
        return this.compare(condition.field).ordered(condition.kind, condition.value);
      default:
        throw notACondition(CALLER);
    }
  }

  /** It takes a field to say. Prisma throws for a model that has no `id`. */
  private never(): Filter {
    const fields = [...(this.schema?.fields.values() ?? [])];
    return noRow(fields.find(({ type }) => type !== 'Boolean' && type !== 'Json')?.name ?? 'id');
  }

  /** Prisma refuses `null` for a required field. */
  private orNull(name: string, filter: Filter): Filter {
    return this.field(name).isOptional ? any([is(name, 'equals', null), filter]) : filter;
  }

  private compare(name: string): FieldComparisons {
    const comparisons =
      this.compared.get(name) ?? (this.schema ? comparisonsFor(this.field(name)) : blindComparisons(name));
    this.compared.set(name, comparisons);
    return comparisons;
  }

  private field(name: string): Field {
    const { schema = needModel(name) } = this;
    const field = schema.fields.get(name);
    if (field && field.type !== 'Json') return field;
    throw new ConfigurationError(
      `${CALLER} needs a field that is no relation, list or Json, and that the client does not omit. ${quote(name)} of ${schema.name} is not one.`,
    );
  }
}
