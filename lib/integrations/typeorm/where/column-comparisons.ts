import type { DataSource, EntityMetadata } from 'typeorm';
import { ConfigurationError } from '../../../errors/system.errors';
import { isNumberText } from '../../../permission/rules/compare-values';
import { isStorableText } from '../../../permission/storable-text';
import { quote } from '../../../support/logger';
import {
  asNumber,
  asTime,
  type Comparisons,
  DECIMAL,
  INTEGER,
  memberComparisons,
  type Misfit,
  misfitOf,
  refuseIds,
  type Value,
} from '../../lists/comparisons';
import { amongIntegers, amongUuids, INTEGER_TYPE, isSafeSqliteNumber, isSqliteNumber, TEXT_TYPE } from './id.sql';
import { all, amongLiterals, any, isNotNull, type Sql, type SqlWriter, unless } from './sql-writer';
import { TextSql } from './text.sql';
import { isSqliteTime, notBefore } from './time.sql';

export const CALLER = 'toTypeOrmWhere()';

const OPERATORS = { lt: '<', lte: '<=', gt: '>', gte: '>=' } as const;
const FRACTION_TYPE = /^(numeric|decimal|real|float|double( precision)?)$/;
const TIME_TYPE = /^(datetime|timestamp( with(out)? time zone)?)$/;
const PRINTABLE_ASCII = /^[ -~]*$/;

type Column = EntityMetadata['columns'][number];

export interface ColumnComparisons extends Comparisons<Sql> {
  /** Not so for a value that the check cannot compare, such as NaN. */
  isReadable?: Sql;
}

/** Compares a column as the check compares the value that TypeORM loads from it. */
export function comparisonsFor(
  dataSource: DataSource,
  metadata: EntityMetadata,
  field: string,
  writer: SqlWriter,
): ColumnComparisons {
  const label = `${quote(field)} of ${metadata.name}`;
  const column = metadata.findColumnWithPropertyPathStrict(field);
  const isPlain = column && isLoadedAsStored(column) && !metadata.findRelationWithPropertyPath(field);
  if (!isPlain) {
    throw new ConfigurationError(
      `${CALLER} needs a column that is loaded as it is stored: no relation, array, transformer or select: false. ${label} is not one.`,
    );
  }
  if (metadata.childEntityMetadatas.length > 0 && !isDeclaredFor(metadata, column)) {
    throw new ConfigurationError(`${CALLER} needs a column that every row is loaded with. ${label} is a subclass's.`);
  }
  return new ColumnKinds(dataSource, column, label, writer).comparisons();
}

function isDeclaredFor({ target: entity }: EntityMetadata, { target }: Column): boolean {
  return target === entity || (typeof target === 'function' && Object.prototype.isPrototypeOf.call(target, entity));
}

function isLoadedAsStored(column: Column): boolean {
  const { isSelect, isVirtual, isVirtualProperty, isArray, transformer } = column;
  return isSelect && !isVirtual && !isVirtualProperty && !isArray && !transformer;
}

class ColumnKinds {
  private readonly type: string;

  constructor(
    private readonly dataSource: DataSource,
    private readonly column: Column,
    private readonly label: string,
    private readonly writer: SqlWriter,
  ) {
    const isSerialised = column.type === 'simple-array' || column.type === 'simple-json';
    this.type = isSerialised ? String(column.type) : dataSource.driver.normalizeType(column);
  }

  comparisons(): ColumnComparisons {
    const { column, type, writer } = this;
    if (column.type === Boolean || column.type === 'boolean' || column.type === 'bool') return this.boolean();
    if (column.enum?.some((member) => typeof member === 'number') && String(column.type).endsWith('enum')) {
      const text = new TextSql(writer);
      return memberComparisons(column.enum, (members) => text.among(members), this.misfit('an enum'));
    }
    if (INTEGER_TYPE.test(type)) return this.integer();
    if (FRACTION_TYPE.test(type)) {
      return writer.dialect !== 'sqlite' && /numeric|decimal/.test(type) ? this.decimal() : this.float();
    }
    if (TIME_TYPE.test(type)) return this.time();
    if (type === 'uuid' || type === 'date' || TEXT_TYPE.test(type)) return this.text();
    const refuse = this.misfit(`the type ${type}, which can be compared with null alone`);
    return {
      among: ([value]) => refuse(value!),
      ordered: (_, value) => refuse(value),
      amongIds: refuseIds(CALLER, this.label),
    };
  }

  private boolean(): ColumnComparisons {
    const misfit = this.misfit('a boolean');
    const { dialect } = this.writer;
    const is = (value: Value): Sql => {
      if (typeof value !== 'boolean') misfit(value);
      return (column) =>
        dialect === 'postgres' ? `${column} = ${value ? 'TRUE' : 'FALSE'}` : `${column} ${value ? '<>' : '='} 0`;
    };
    return {
      among: (values) => any([...new Set(values)].map(is)),
      ordered: (_, value) => misfit(value),
      amongIds: refuseIds(CALLER, this.label),
      isReadable: dialect === 'sqlite' ? isSqliteNumber : undefined,
    };
  }

  private integer(): ColumnComparisons {
    const { dialect } = this.writer;
    const misfit = this.misfit('an integer');
    const literal = (value: Value): string =>
      Number.isFinite(value) || (typeof value === 'string' && INTEGER.test(value)) ? String(value) : misfit(value);
    const comesAsText = dialect !== 'sqlite' && this.type === 'bigint';
    return {
      among: (values) => amongIntegers(values.map(literal), dialect),
      ordered: (order, value) => this.ordered(order, literal(comesAsText ? this.numberOnly(value) : value)),
      amongIds: ({ ids }) => amongIntegers(ids, dialect),
      isReadable: dialect === 'sqlite' ? isSafeSqliteNumber : undefined,
    };
  }

  /** It comes as text, so the check takes a text for equal only if it has just the column's digits. */
  private decimal(): ColumnComparisons {
    const scale = this.column.scale ?? undefined;
    const spelling = scale === undefined ? '' : `, or a text with ${scale} digits after the point`;
    const misfit = this.misfit(`a decimal, which needs a number${spelling}`);
    const isSpelled = (text: string): boolean =>
      DECIMAL.test(text) && !/^-[0.]+$/.test(text) && (text.split('.')[1] ?? '').length === scale;
    const literal = (value: Value): string =>
      Number.isFinite(value) || (typeof value === 'string' && isSpelled(value)) ? String(value) : misfit(value);
    return {
      among: (values) => amongLiterals(values.map(literal)),
      ordered: (order, value) => this.ordered(order, literal(this.numberOnly(value))),
      amongIds: refuseIds(CALLER, this.label),
      isReadable: this.writer.dialect === 'postgres' ? (column) => `CAST(${column} AS TEXT) !~ '[NI]'` : undefined,
    };
  }

  private float(): ColumnComparisons {
    const { dialect } = this.writer;
    const misfit = this.misfit('a number');
    // The driver reads a single-precision 0.1 from its text, while the server would widen it to 0.10000000149.
    const operand: Sql = (column) => {
      if (dialect === 'postgres' && this.type === 'real') return `CAST(CAST(${column} AS TEXT) AS DOUBLE PRECISION)`;
      return dialect === 'mysql' && this.type === 'float' ? `(CAST(${column} AS CHAR) + 0e0)` : column;
    };
    const isNumber: Sql = (column) => `${column} <> 'NaN'`;
    return {
      among: (values) =>
        amongLiterals(
          values.map((value) => asNumber(value, misfit)),
          operand,
        ),
      ordered: (order, value) => this.ordered(order, String(asNumber(value, misfit)), operand),
      amongIds: refuseIds(CALLER, this.label),
      isReadable: { postgres: isNumber, sqlite: isSqliteNumber, mysql: undefined }[dialect],
    };
  }

  private time(): ColumnComparisons {
    const { dialect } = this.writer;
    const { timezone = 'local', dateStrings } = this.dataSource.options as { timezone?: string; dateStrings?: unknown };
    const misfit = this.misfit(
      dateStrings ? 'a time, which dateStrings turns into text' : 'a time, which needs a Date',
    );
    const isLocal = dialect === 'mysql' ? timezone === 'local' : this.type === 'timestamp without time zone';
    const from = (value: Value, later = 0): Sql =>
      dateStrings ? misfit(value) : notBefore(asTime(value, misfit) + later, this.writer, isLocal);
    const not = (term: Sql): Sql => all([isNotNull, (column) => `NOT (${term(column)})`]);
    const isTime: Record<typeof dialect, Sql> = {
      postgres: (column) => `ISFINITE(${column})`,
      mysql: (column) => `DAYOFMONTH(${column}) > 0`,
      sqlite: isSqliteTime,
    };
    return {
      among: (values) => any(values.map((value) => all([from(value), unless(from(value, 1))]))),
      ordered: (order, value) => {
        const bound = from(value, order === 'gt' || order === 'lte' ? 1 : 0);
        return order === 'gt' || order === 'gte' ? bound : not(bound);
      },
      amongIds: refuseIds(CALLER, this.label),
      isReadable: isTime[dialect],
    };
  }

  private text(): ColumnComparisons {
    const { type, writer } = this;
    if (type === 'date' && this.loadsAnotherDay()) {
      throw new ConfigurationError(
        `${CALLER} cannot use ${this.label}: in this process's time zone TypeORM loads it as the day before. Let the column's utc option agree with the driver's time zone.`,
      );
    }
    const misfit = this.misfit(type === 'date' ? "a day, which TypeORM loads as a text such as '2030-01-31'" : 'text');
    const asText = (value: Value): string =>
      typeof value === 'string' && isStorableText(value) ? value : misfit(value);
    const text = new TextSql(writer, (column) => this.loadedText(column));
    const among = (texts: readonly string[]): Sql =>
      type === 'uuid' ? amongUuids(texts) : all([...this.byIndex(texts), text.among(texts)]);
    return {
      among: (values) => among(values.map(asText)),
      ordered: (order, value) =>
        this.ordered(order, text.value(isNumberText(value) ? misfit(value) : asText(value)), text.exact),
      amongIds: (ids, isDeny) => (type === 'uuid' ? amongUuids(ids.ids) : text.amongIds(ids, isDeny)),
      isReadable: writer.dialect === 'sqlite' ? (column) => `TYPEOF(${column}) = 'text'` : undefined,
    };
  }

  /** The driver makes a day into midnight of its zone, and TypeORM reads the day off that in UTC or in local time. */
  private loadsAnotherDay(): boolean {
    const { dialect } = this.writer;
    const { timezone = 'local', dateStrings } = this.dataSource.options as { timezone?: string; dateStrings?: unknown };
    if (dialect === 'sqlite' || dateStrings === true || [dateStrings].flat().includes('DATE')) return false;
    const zone = dialect === 'mysql' && timezone !== 'local' ? timezone : '';
    return ['2030-01-15', '2030-07-15'].some(
      (day) => this.dataSource.driver.prepareHydratedValue(new Date(`${day}T00:00${zone}`), this.column) !== day,
    );
  }

  private loadedText(column: string): string {
    const { dialect } = this.writer;
    if (dialect === 'sqlite' && this.type === 'date') return `CAST(${column} AS TEXT)`;
    if (dialect !== 'postgres') return column;
    if (this.type === 'date') return `TO_CHAR(${column}, 'YYYY-MM-DD')`;
    // A cast would drop the padding.
    return this.type === 'character' ? `CASE WHEN ${column} IS NOT NULL THEN CONCAT(${column}) END` : column;
  }

  /** The exact comparison uses no index, so the column's own goes first. Every character set has ASCII. */
  private byIndex(texts: readonly string[]): Sql[] {
    const { type, writer } = this;
    if (writer.dialect === 'sqlite' || !/char|text/.test(type)) return [];
    if (!texts.every((text) => PRINTABLE_ASCII.test(text))) return [];
    const name = writer.bind(texts);
    return [(column) => (writer.dialect === 'postgres' ? `${column} = ANY (:${name})` : `${column} IN (:...${name})`)];
  }

  private ordered(order: keyof typeof OPERATORS, value: string, operand: Sql = (column) => column): Sql {
    return (column) => `${operand(column)} ${OPERATORS[order]} ${value}`;
  }

  private numberOnly(value: Value): Value {
    return typeof value === 'string'
      ? this.misfit('a number that comes as text, so a bound must be a number')(value)
      : value;
  }

  private misfit(holds: string): Misfit {
    return misfitOf(CALLER, this.label, holds);
  }
}
