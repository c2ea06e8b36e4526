import { randomBytes } from 'node:crypto';
import type { Dialect, Row } from '../sql-database';

/** Is given the name under which the query knows a column, or the prefix of those names. */
export type Sql = (column: string) => string;

export const NO_ROW: Sql = () => '1 = 0';
export const EVERY_ROW: Sql = () => '1 = 1';

/** SQLite counts each term of a chain as a level, and takes 1,000 levels. */
const MAX_CHAIN = 16;

/** The parameters of one `where`, under names that no other has. */
export class SqlWriter {
  readonly parameters: Row = {};
  readonly name = `permitted_${randomBytes(6).toString('hex')}`;
  private count = 0;

  constructor(readonly dialect: Dialect) {}

  /** Gives the parameter's name. */
  bind(value: unknown): string {
    const name = `${this.name}_${this.count++}`;
    this.parameters[name] = value;
    return name;
  }
}

export function all(terms: readonly Sql[]): Sql {
  return chain(terms, ' AND ') ?? EVERY_ROW;
}

export function any(terms: readonly Sql[]): Sql {
  return chain(terms, ' OR ') ?? NO_ROW;
}

/** Unlike NOT, it keeps the rows with a NULL. */
export function unless(term: Sql): Sql {
  return (column) => `((${term(column)}) IS NOT TRUE)`;
}

export const isNull: Sql = (column) => `${column} IS NULL`;
export const isNotNull: Sql = (column) => `${column} IS NOT NULL`;

/** Literals of digits and hex, because a statement takes only so many parameters. */
export function amongLiterals(literals: readonly (string | number)[], operand: Sql = (column) => column): Sql {
  return literals.length > 0 ? (column) => `${operand(column)} IN (${literals.join(',')})` : NO_ROW;
}

function chain(terms: readonly Sql[], operator: string): Sql | undefined {
  if (terms.length < 2) return terms[0];
  if (terms.length <= MAX_CHAIN) return (column) => `(${terms.map((term) => term(column)).join(operator)})`;
  const half = terms.length >> 1;
  return chain([chain(terms.slice(0, half), operator)!, chain(terms.slice(half), operator)!], operator);
}
