import { type FindOperator, type ObjectLiteral, Raw, type Repository } from 'typeorm';
import { ConfigurationError } from '../../errors/system.errors';
import type { PermittedValues } from '../../permission';
import { quote } from '../../support/logger';
import { dataSourceOf, dialectOf } from './sql-database';
import { amongIntegers, amongUuids, INTEGER_TYPE, isSafeSqliteNumber, TEXT_TYPE } from './where/id.sql';
import { all, any, isNotNull, type Sql, SqlWriter, unless } from './where/sql-writer';
import { TextSql } from './where/text.sql';

/**
 * A `where` value that selects the rows whose `property` is permitted, and none for an empty set:
 *
 * ```ts
 * orders.findBy({ id: onlyPermitted(subject.permittedValues('order:read:?'), orders, 'id') });
 * ```
 */
export function onlyPermitted<Entity extends ObjectLiteral, Property extends keyof Entity & string>(
  permitted: PermittedValues,
  repository: Repository<Entity>,
  property: Property,
): FindOperator<NonNullable<Entity[Property]>> {
  return operatorFor(permitted, repository, property) as FindOperator<NonNullable<Entity[Property]>>;
}

function operatorFor(
  permitted: PermittedValues,
  { metadata, manager }: Repository<ObjectLiteral>,
  property: string,
): FindOperator<unknown> {
  const column = metadata.findColumnWithPropertyPathStrict(property);
  const type =
    column && !column.transformer && !column.isArray ? dataSourceOf(manager).driver.normalizeType(column) : '';
  if (type !== 'uuid' && !INTEGER_TYPE.test(type) && !TEXT_TYPE.test(type)) {
    throw new ConfigurationError(
      `onlyPermitted() needs an integer, uuid or text column with no transformer. ${quote(property)} of ${metadata.name} is not one.`,
    );
  }
  if (permitted.all === true) return Raw(() => '1 = 1');

  const writer = new SqlWriter(dialectOf(dataSourceOf(manager)));
  const { values, allExcept, caseSensitive = false } = permitted;
  const among = amongIds(type, writer, [...(allExcept ?? values)], caseSensitive, allExcept !== undefined);
  return Raw(allExcept ? unless(among) : among, writer.parameters);
}

/** For a deny, also the rows that a check might take for one of `ids`. */
function amongIds(type: string, writer: SqlWriter, ids: string[], caseSensitive: boolean, isDeny: boolean): Sql {
  if (type === 'uuid') return amongUuids(ids);
  if (INTEGER_TYPE.test(type)) {
    const listed = amongIntegers(ids, writer.dialect);
    return isDeny && writer.dialect === 'sqlite' ? any([listed, all([isNotNull, unless(isSafeSqliteNumber)])]) : listed;
  }
  const text = new TextSql(writer);
  const listed = text.amongIds({ ids, caseSensitive }, isDeny);
  return isDeny ? any([listed, text.isNoWord()]) : listed;
}
