import { detach } from '../detach';
import { foreignIdText } from '../foreign-id';
import { InvalidPermissionError } from '../invalid-permission.error';
import { ANY, parseParts, type Part, trim } from '../wildcard-syntax';
import { isFieldName } from './condition';
import type { Fields } from './match-condition';

const MAX_KEPT = 1000;
const MAX_KEPT_LENGTH = 256;
/** No permission has it as a word, so only a wildcard meets it. */
const NO_WORD = ':';

/** A permission whose placeholders are a record's fields, such as `order:update:{id}`. */
export class RecordQuestion {
  private static readonly kept = [new Map<string, RecordQuestion>(), new Map<string, RecordQuestion>()] as const;

  /** With a wildcard for each placeholder. */
  readonly parts: readonly Part[];
  /** The same as text: the permission for every record. */
  readonly general: string;
  readonly slots: readonly { position: number; field: string }[];

  private constructor(
    template: string,
    readonly caseSensitive: boolean,
  ) {
    parseParts(template);
    const pieces = trim(template).split(':');
    this.slots = pieces.flatMap((piece, position) => {
      if (!/[{}]/.test(piece)) return [];
      const field = detach(piece.slice(1, -1));
      if (piece === `{${field}}` && isFieldName(field)) return { position, field };
      throw new InvalidPermissionError(template, 'needs each placeholder to be a whole part and a field, such as {id}');
    });
    const filled = (word: string): string => pieces.map((piece) => (piece[0] === '{' ? word : piece)).join(':');
    this.general = filled(ANY);
    this.parts = parseParts(this.general, caseSensitive).map((part) =>
      typeof part === 'string' ? detach(part) : part,
    );
    // The lower case of a Σ depends on the letters around it.
    if (
      !caseSensitive &&
      filled('a').toLowerCase().replaceAll('a', ANY) !== this.general.toLowerCase().replaceAll('a', ANY)
    ) {
      throw new InvalidPermissionError(template, 'has a Σ beside a placeholder, so write it in lower case');
    }
  }

  /** Throws `InvalidPermissionError` for a malformed template. */
  static of(template: string, caseSensitive: boolean): RecordQuestion {
    const kept = RecordQuestion.kept[caseSensitive ? 1 : 0];
    const known = kept.get(template);
    if (known) return known;
    const question = new RecordQuestion(template, caseSensitive);
    if (kept.size >= MAX_KEPT) kept.clear();
    if (template.length <= MAX_KEPT_LENGTH) kept.set(detach(template), question);
    return question;
  }

  /** What is asked about this record, or the name of a field that cannot stand in a permission. */
  partsFor(record: Fields): readonly Part[] | string {
    if (this.slots.length === 0) return this.parts;
    const parts = this.parts.slice();
    let hasSigma = false;
    for (const { position, field } of this.slots) {
      const value = record[field];
      if (Number.isFinite(value)) {
        parts[position] = String(value);
        continue;
      }
      const text = typeof value === 'string' ? value : value === null ? NO_WORD : foreignIdText(value);
      if (text === undefined) return field;
      const word = text === ANY || text.includes(':') ? NO_WORD : text;
      const keepsSigma = word.includes('Σ');
      hasSigma ||= keepsSigma;
      parts[position] = this.caseSensitive || keepsSigma ? word : word.toLowerCase();
    }
    return hasSigma && !this.caseSensitive ? this.lowerTogether(parts) : parts;
  }

  /** As the whole permission would be lower-cased. */
  private lowerTogether(parts: Part[]): Part[] {
    const pieces = this.general.split(':');
    const filled = this.slots.filter(({ position }) => parts[position] !== NO_WORD);
    for (const { position } of filled) pieces[position] = parts[position] as string;
    const lowered = pieces.join(':').toLowerCase().split(':');
    for (const { position } of filled) parts[position] = lowered[position]!;
    return parts;
  }
}
