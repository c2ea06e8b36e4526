import { isStorableText } from '../../../permission/storable-text';
import type { Ids } from '../../lists/comparisons';
import { capitalsOf, hasSigma, type LetterPair } from '../../lists/letter-case';
import { amongLiterals, any, NO_ROW, type Sql, type SqlWriter } from './sql-writer';

/** Each one nests a call in the SQL. */
const MAX_FOLDED_LETTERS = 64;
const SIGMAS: LetterPair[] = [
  ['Σ', 'σ'],
  ['ς', 'σ'],
];

/** Compares a column's text byte by byte, whatever its collation. */
export class TextSql {
  constructor(
    private readonly writer: SqlWriter,
    private readonly source: Sql = (column) => column,
  ) {}

  readonly exact: Sql = (column) => {
    const text = this.source(column);
    if (this.writer.dialect === 'mysql') return `CAST(CONVERT(${text} USING utf8mb4) AS BINARY)`;
    return this.writer.dialect === 'postgres' ? `CAST(${text} AS TEXT) COLLATE "C"` : `${text} COLLATE BINARY`;
  };

  value(text: string): string {
    return this.writer.dialect === 'mysql' ? hex(text) : `:${this.writer.bind(text)}`;
  }

  among(texts: readonly string[], operand = this.exact): Sql {
    const { writer } = this;
    const values = texts.filter(isStorableText);
    if (values.length === 0) return NO_ROW;
    if (writer.dialect === 'mysql') return amongLiterals(values.map(hex), operand);
    if (values.length === 1) {
      const value = this.value(values[0]!);
      return (column) => `${operand(column)} = ${value}`;
    }
    const name = writer.bind(writer.dialect === 'postgres' ? values : JSON.stringify(values));
    const list =
      writer.dialect === 'postgres' ? `= ANY (:${name})` : `IN (SELECT ${name}.value FROM json_each(:${name}) ${name})`;
    return (column) => `${operand(column)} ${list}`;
  }

  /** Permissions ignore case at most. No collation does just that, so the column is folded and compared exactly. */
  amongIds({ ids, caseSensitive }: Ids, isDeny: boolean): Sql {
    if (caseSensitive) return this.among(ids);
    const lowered = ids.filter((id) => id === id.toLowerCase());
    // MySQL's LOWER() differs from JavaScript's: it turns İ into i. The others' takes care of ASCII, and of nothing else.
    const usesLower = this.writer.dialect !== 'mysql';
    const mergesSigmas = isDeny && lowered.some(hasSigma);
    const pairs = [
      ...(mergesSigmas ? SIGMAS : []),
      ...capitalsOf(lowered).filter(([capital]) => !usesLower || capital > 'Z'),
    ];
    const folded: Sql = (column) =>
      pairs
        .slice(0, MAX_FOLDED_LETTERS)
        .reduce(
          (sql, [capital, lower]) => `REPLACE(${sql}, ${this.letter(capital)}, ${this.letter(lower)})`,
          usesLower ? `LOWER(${this.exact(column)})` : this.exact(column),
        );
    const listed = this.among(mergesSigmas ? lowered.map((id) => id.replaceAll('ς', 'σ')) : lowered, folded);
    const unfolded = isDeny ? pairs.slice(MAX_FOLDED_LETTERS) : [];
    return any([listed, ...unfolded.map(([capital]) => this.contains(capital))]);
  }

  /** Texts that are not one word when they are written into a permission. */
  isNoWord(): Sql {
    const last: Sql = (text) => (this.writer.dialect === 'sqlite' ? `SUBSTR(${text}, -1)` : `RIGHT(${text}, 1)`);
    return any([
      this.contains(','),
      this.contains(':'),
      this.among(['*']),
      (column) => `SUBSTR(${this.exact(column)}, 1, 1) < ${this.letter('!')}`,
      (column) => `${last(this.exact(column))} < ${this.letter('!')}`,
    ]);
  }

  private contains(letter: string): Sql {
    const position = this.writer.dialect === 'postgres' ? 'STRPOS' : 'INSTR';
    return (column) => `${position}(${this.exact(column)}, ${this.letter(letter)}) > 0`;
  }

  /** Never a quote or a backslash. */
  private letter(letter: string): string {
    return this.writer.dialect === 'mysql' ? hex(letter) : `'${letter}'`;
  }
}

function hex(text: string): string {
  return `x'${Buffer.from(text).toString('hex')}'`;
}
