import { type FindOptionsWhere, type ObjectLiteral, Raw, type Repository } from 'typeorm';
import type { Condition } from '../../../permission';
import { notACondition } from '../../lists/comparisons';
import { dataSourceOf, dialectOf } from '../sql-database';
import { CALLER, type ColumnComparisons, comparisonsFor } from './column-comparisons';
import { ownKey } from './own-key';
import { all, any, EVERY_ROW, isNotNull, isNull, NO_ROW, type Sql, SqlWriter, unless } from './sql-writer';

/**
 * A `where` that selects the rows for which `isPermittedOn` holds. Spread it to add conditions of your own:
 *
 * ```ts
 * const permitted = toTypeOrmWhere(subject.permittedWhere('order:read:{id}'), orders);
 * orders.findBy({ ...permitted, status: 'open' });
 * ```
 */
export function toTypeOrmWhere<Entity extends ObjectLiteral>(
  condition: Condition,
  repository: Repository<Entity>,
): FindOptionsWhere<Entity> {
  const { metadata, manager } = repository;
  const dataSource = dataSourceOf(manager);
  const writer = new SqlWriter(dialectOf(dataSource));
  const permitted = new Translation((field) => comparisonsFor(dataSource, metadata, field, writer)).whole(condition);
  // In a relation's place, a row that is not joined is all NULLs, which would pass every deny.
  const exists = metadata.primaryColumns.slice(0, 1).map(({ propertyPath }) => on(propertyPath, isNotNull));
  const sql = all([...exists, permitted]);
  const key = ownKey(metadata, writer.name);
  // TypeORM passes the key with the query's alias before it, if the query has one.
  const operator = Raw((path) => `(${sql(path.slice(0, -key.length))})`, writer.parameters);
  return { [key]: operator } as FindOptionsWhere<Entity>;
}

class Translation {
  private readonly compared = new Map<string, ColumnComparisons>();

  constructor(private readonly comparisonsFor: (field: string) => ColumnComparisons) {}

  /** A deny holds for a value that the check cannot compare, whatever its other entries say, so that row is left out. */
  whole(condition: Condition): Sql {
    const sql = this.part(condition);
    const guards = [...this.compared].flatMap(([field, { isReadable }]) =>
      isReadable ? on(field, any([isNull, isReadable])) : [],
    );
    return all([sql, ...guards]);
  }

  private part(condition: Condition): Sql {
    switch (condition?.kind) {
      case 'always':
        return EVERY_ROW;
      case 'never':
        return NO_ROW;
      case 'and':
      case 'or':
        return (condition.kind === 'and' ? all : any)(condition.conditions.map((each) => this.part(each)));
      case 'in':
      case 'notIn': {
        const { field } = condition;
        const values = condition.values.filter((value) => value !== null);
        const terms = values.length < condition.values.length ? [isNull] : [];
        if (values.length > 0) terms.push(this.compare(field).among(values));
        // Refuses a field that is no column.
        else this.comparisonsFor(field);
        return on(field, condition.kind === 'in' ? any(terms) : unless(any(terms)));
      }
      case 'idIn':
        return on(condition.field, this.compare(condition.field).amongIds(condition, false));
      case 'idNotIn':
        return on(condition.field, unless(this.compare(condition.field).amongIds(condition, true)));
      case 'lt':
      case 'lte':
      case 'gt':
      case 'gte':
        return on(condition.field, this.compare(condition.field).ordered(condition.kind, condition.value));
      default:
        throw notACondition(CALLER);
    }
  }

  private compare(field: string): ColumnComparisons {
    const comparisons = this.compared.get(field) ?? this.comparisonsFor(field);
    this.compared.set(field, comparisons);
    return comparisons;
  }
}

function on(field: string, sql: Sql): Sql {
  return (prefix) => sql(prefix + field);
}
