import { ConfigurationError } from '../../errors/system.errors';
import type { Order } from '../../permission/rules/condition';
import { isStorableText } from '../../permission/storable-text';
import { quote } from '../../support/logger';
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
  UUID,
  type Value,
} from '../lists/comparisons';
import { all, any, type Filter, is, noRow } from './filters';
import { perhapsAmong, surelyAmong } from './folded-ids';
import { CALLER, type Field, WITH_MODEL } from './model-schema';

/** So many consecutive integers become a range, since Prisma takes only so many parameters. */
const MIN_RANGE = 16;
const INTEGER_BITS: Record<string, bigint> = { SmallInt: 15n, Int: 31n, Integer: 31n, BigInt: 63n };
/** PostgreSQL has no year 0. */
const YEAR_1 = Date.parse('0001-01-01T00:00:00Z');
const END_OF_9999 = Date.parse('9999-12-31T23:59:59.999Z');

export interface FieldComparisons extends Comparisons<Filter> {
  /** Not so for NaN or an infinite date, which PostgreSQL can compare and the check cannot. */
  isReadable?: Filter;
}

/** Compares a field as the check compares the value that Prisma loads from it. */
export function comparisonsFor(field: Field): FieldComparisons {
  const { name, label, type, nativeType = type, members } = field;
  const misfit = misfitOf(CALLER, label, `the type ${type}${nativeType === type ? '' : ` @db.${nativeType}`}`);
  const amongIds = refuseIds(CALLER, label);
  if (members) return memberComparisons(members, (chosen) => is(name, 'in', chosen), misfit);
  if (type === 'Boolean') return { ...booleans(name, misfit), amongIds };
  if (type === 'DateTime' && !/^Time(tz)?$/.test(nativeType)) {
    const isReadable = { [name]: { gte: new Date(YEAR_1), lte: new Date(END_OF_9999) } };
    return { ...times(name, misfit), amongIds, isReadable };
  }
  if (Object.hasOwn(INTEGER_BITS, nativeType)) return integers(field, INTEGER_BITS[nativeType]!, misfit);
  if (/^(String|Text|VarChar|Char|Citext|Uuid)$/.test(nativeType)) return texts(field, misfit);
  if (/^(Float|DoublePrecision|Decimal)$/.test(nativeType)) {
    const number = (value: Value): string | number => {
      if (type !== 'Decimal') return asNumber(value, misfit);
      return typeof value === 'string' && DECIMAL.test(value) ? value : String(asNumber(value, misfit));
    };
    return {
      among: (values) => is(name, 'in', values.map(number)),
      ordered: (order, value) => is(name, order, number(value)),
      amongIds,
      isReadable: is(name, 'lte', type === 'Decimal' ? '1e300' : 1e300),
    };
  }
  return { among: ([value]) => misfit(value!), ordered: (_, value) => misfit(value), amongIds };
}

/** What means the same whatever the field's type is, or else makes Prisma throw. */
export function blindComparisons(name: string): FieldComparisons {
  const misfit = (): never => needModel(name);
  const integer = (value: Value): Value => (Number.isInteger(value) ? value : misfit());
  return {
    among: (values) => {
      if (values[0] instanceof Date) return times(name, misfit).among(values);
      return typeof values[0] === 'boolean'
        ? booleans(name, misfit).among(values)
        : is(name, 'in', values.map(integer));
    },
    ordered: (order, value) =>
      value instanceof Date ? times(name, misfit).ordered(order, value) : is(name, order, integer(value)),
    amongIds: misfit,
  };
}

export function needModel(field: string): never {
  throw new ConfigurationError(
    `${CALLER} has to know the type of ${quote(field)}, and whether it is optional. Pass the model too: ${WITH_MODEL}.`,
  );
}

type ValueComparisons = Omit<Comparisons<Filter>, 'amongIds'>;

function booleans(name: string, misfit: Misfit): ValueComparisons {
  const equal = (value: Value): Filter => is(name, 'equals', typeof value === 'boolean' ? value : misfit(value));
  return { among: (values) => any([...new Set(values)].map(equal)), ordered: (_, value) => misfit(value) };
}

/** Each bound is said twice: a `Date` cuts off the column's microseconds, and a `@db.Date` cuts off the bound's time. */
function times(name: string, misfit: Misfit): ValueComparisons {
  const bounds = (time: number, order: Order, earlier: Order): Filter[] => [
    is(name, order, new Date(time)),
    ...(time > YEAR_1 ? [is(name, earlier, new Date(time - 1))] : []),
  ];
  const ordered = (order: Order, value: Value): Filter => {
    const time = asTime(value, misfit) + (order === 'gt' || order === 'lte' ? 1 : 0);
    return order === 'gt' || order === 'gte' ? all(bounds(time, 'gte', 'gt')) : any(bounds(time, 'lt', 'lte'));
  };
  return {
    among: (values) => any(values.map((value) => all([ordered('gte', value), ordered('lte', value)]))),
    ordered,
  };
}

/** Prisma cuts off a fraction, and PostgreSQL fails on a number beyond the column's range. */
function integers({ name, type }: Field, bits: bigint, misfit: Misfit): FieldComparisons {
  const [min, max] = [-(2n ** bits), 2n ** bits - 1n];
  const typed = (value: bigint): bigint | number => (type === 'BigInt' ? value : Number(value));
  const range = (from: bigint, to: bigint): Filter =>
    from > to ? noRow(name) : { [name]: { gte: typed(from), lte: typed(to) } };
  const checked = (value: Value): string | number =>
    typeof value === 'string' && INTEGER.test(value) ? value : asNumber(value, misfit);

  const among = (spelled: readonly string[]): Filter => {
    const values = [...new Set(spelled)].filter((it) => INTEGER.test(it)).map(BigInt);
    const runs = runsOf(values.filter((value) => value >= min && value <= max));
    const singles = runs.filter((run) => run.length < MIN_RANGE).flat();
    const ranges = runs.filter((run) => run.length >= MIN_RANGE).map((run) => range(run[0]!, run.at(-1)!));
    return any([is(name, 'in', singles.map(typed)), ...ranges]);
  };
  return {
    among: (values) => among(values.map((value) => String(checked(value)))),
    ordered: (order, given) => {
      const value = checked(given);
      const round = order === 'gt' || order === 'lte' ? Math.floor : Math.ceil;
      const bound =
        BigInt(typeof value === 'string' ? value : round(value)) + { lt: -1n, lte: 0n, gt: 1n, gte: 0n }[order];
      if (order === 'lt' || order === 'lte') return range(min, bound < max ? bound : max);
      return range(bound > min ? bound : min, max);
    },
    amongIds: ({ ids }) => among(ids),
  };
}

function runsOf(values: bigint[]): bigint[][] {
  const runs: bigint[][] = [];
  for (const value of values.sort((a, b) => (a < b ? -1 : 1))) {
    const run = runs.at(-1);
    if (run?.at(-1) === value - 1n) run.push(value);
    else runs.push([value]);
  }
  return runs;
}

function texts({ name, label, nativeType, length = 1 }: Field, misfit: Misfit): FieldComparisons {
  const refuse = (what: string): never => {
    throw new ConfigurationError(
      `${CALLER} cannot ${what} ${label} as the check does: Prisma leaves it to the database.`,
    );
  };
  const possible = (values: readonly string[]): string[] => {
    if (nativeType === 'Uuid') return values.filter((value) => UUID.test(value));
    const storable = values.filter(isStorableText);
    if (nativeType !== 'Char') return storable;
    // It is loaded with its padding, and compared without.
    return storable.filter((value) => [...value].length === length).map((value) => value.replace(/(?<! ) +$/, ''));
  };
  const exactly = (values: readonly string[]): Filter =>
    nativeType === 'Citext' ? refuse('heed the letter case of') : is(name, 'in', possible(values));
  return {
    among: (values) => exactly(values.map((value) => (typeof value === 'string' ? value : misfit(value)))),
    ordered: () => refuse('order the texts of'),
    amongIds: ({ ids, caseSensitive }, isDeny) => {
      if (caseSensitive || nativeType === 'Uuid' || nativeType === 'Citext') return exactly(ids);
      const lowered = possible(ids).filter((id) => id === id.toLowerCase());
      return lowered.length === 0 ? noRow(name) : (isDeny ? perhapsAmong : surelyAmong)(name, lowered);
    },
  };
}
