import { randomBytes } from 'node:crypto';
import { type FindOperator, type ObjectLiteral, Raw, type Repository } from 'typeorm';
import { ConfigurationError } from '../../errors/system.errors';
import type { PermittedValues } from '../../permission';
import { quote } from '../../support/logger';
import { dataSourceOf, type Dialect, dialectOf, isStorableText } from './sql-database';

const INTEGER_TYPE = /^((tiny|small|medium|big)?int[248]?|integer|unsigned big int)$/;
const TEXT_TYPE = /char|text|enum/;
const INTEGER = /^(0|-?[1-9]\d{0,19})$/;
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
/** Each one nests a call in the SQL. */
const MAX_FOLDED_LETTERS = 64;

const INTEGER_RANGES: Record<Dialect, { min: bigint; max: bigint }> = {
  postgres: { min: -(2n ** 63n), max: 2n ** 63n - 1n },
  mysql: { min: -(2n ** 63n), max: 2n ** 64n - 1n },
  // Its drivers round a larger id as they read it.
  sqlite: { min: BigInt(Number.MIN_SAFE_INTEGER), max: BigInt(Number.MAX_SAFE_INTEGER) },
};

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

  // A database would read '01' and '1abc' as 1, or fail on them, so only a value's own spelling is passed on.
  const dialect = dialectOf(dataSourceOf(manager));
  const values = [...permitted.values];
  if (type === 'uuid') return among(values.filter((value) => UUID.test(value)).map((value) => `'${value}'`));
  if (INTEGER_TYPE.test(type)) {
    const { min, max } = INTEGER_RANGES[dialect];
    return among(values.filter((value) => INTEGER.test(value) && BigInt(value) >= min && BigInt(value) <= max));
  }
  const isExact = permitted.caseSensitive === true;
  const texts = values.filter((value) => isStorableText(value) && (isExact || value === value.toLowerCase()));
  return amongTexts(texts, dialect, isExact);
}

/** Literals of digits and hex, because a statement takes only so many parameters. */
function among(literals: string[], operand = (column: string): string => column): FindOperator<unknown> {
  return Raw((column) => (literals.length > 0 ? `${operand(column)} IN (${literals.join(',')})` : '1 = 0'));
}

/** Permissions ignore case at most. No collation does just that, so the column is folded, if at all, and compared exactly. */
function amongTexts(values: string[], dialect: Dialect, isExact: boolean): FindOperator<unknown> {
  const letters = isExact ? [] : foldableLetters(values);
  const fold = (text: string, chosen: string[], literal: (text: string) => string): string =>
    chosen
      .slice(0, MAX_FOLDED_LETTERS)
      .reduce((sql, letter) => `REPLACE(${sql}, ${literal(letter.toUpperCase())}, ${literal(letter)})`, text);

  if (dialect === 'mysql') {
    // Its LOWER() differs from JavaScript's: it turns İ into i.
    const hex = (text: string): string => `x'${Buffer.from(text).toString('hex')}'`;
    return among(values.map(hex), (column) => fold(`CAST(CONVERT(${column} USING utf8mb4) AS BINARY)`, letters, hex));
  }

  // Here LOWER() takes care of ASCII, and of nothing else.
  const beyondAscii = letters.filter((letter) => letter > 'z');
  const folded = (text: string): string =>
    fold(isExact ? text : `LOWER(${text})`, beyondAscii, (letter) => `'${letter}'`);
  const name = `permitted_${randomBytes(6).toString('hex')}`;
  if (dialect === 'postgres') {
    return Raw((column) => `${folded(`CAST(${column} AS TEXT) COLLATE "C"`)} = ANY (:${name})`, { [name]: values });
  }
  return Raw(
    (column) => `${folded(column)} COLLATE BINARY IN (SELECT ${name}.value FROM json_each(:${name}) ${name})`,
    {
      [name]: JSON.stringify(values),
    },
  );
}

/** The letters in `values` whose capital always lower-cases to them, ASCII first. That of Σ depends on its place. */
function foldableLetters(values: string[]): string[] {
  const characters = new Set<string>();
  for (const value of values) for (const character of value) characters.add(character);
  return [...characters]
    .filter((it) => it !== 'σ' && it.toUpperCase() !== it && it.toUpperCase().toLowerCase() === it)
    .sort();
}
