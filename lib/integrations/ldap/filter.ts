import { FilterParser } from 'ldapts';
import { ConfigurationError } from '../../errors/system.errors';
import { foldName } from '../../support/fold-name';
import { quote } from '../../support/logger';
import type { Entry } from './entry';

export const ANY_ENTRY = '(objectClass=*)';

const ITEM_WITH_NAME = /\([^()]*\{0\}[^()]*\)/g;
const HIGH_BYTES = /(?:\\[89a-f][\da-f])+/gi;
const EQUALITY = /^\(([a-z][a-z\d-]*)(?::[\w.-]+:)?=([^*\\]*)\)$/i;

/** Puts values in the place of `{0}` and `{1}`, as text that the filter cannot take for syntax. */
export function fillFilter(template: string, ...values: string[]): string {
  return template.replace(/\{(\d)\}/g, (placeholder, index: string) => {
    const value = values[Number(index)];
    return value?.replace(/[\0()*\\]/g, (it) => `\\${it.charCodeAt(0).toString(16).padStart(2, '0')}`) ?? placeholder;
  });
}

/** Gives the filter in its brackets, which Java lets one leave out. */
export function checkedFilter(option: string, template: string): string {
  try {
    // ldapts would read each escaped byte of UTF-8 as a letter of its own.
    const text = template.replace(HIGH_BYTES, (bytes) => decodeURIComponent(bytes.replaceAll('\\', '%')));
    const filter = text.startsWith('(') ? text : `(${text})`;
    FilterParser.parseString(filter);
    if (isOneItem(filter)) return filter;
  } catch {
    // The parser's message adds nothing to ours.
  }
  throw new ConfigurationError(`The option ${option} is not an LDAP filter: ${quote(template)}.`);
}

/** The parser takes some unbalanced filters, which would change their meaning inside another one. */
function isOneItem(filter: string): boolean {
  let depth = 0;
  return filter.split('').every((character, index) => {
    depth += character === '(' ? 1 : character === ')' ? -1 : 0;
    return depth > 0 === index < filter.length - 1;
  });
}

/** A `searchFilter`: it compares the login name with some attributes, and may set further conditions. */
export class NameFilter {
  private readonly template: string;
  private readonly comparisons: { attribute: string; pattern: string }[];

  constructor(searchFilter: string) {
    this.template = checkedFilter('searchFilter', searchFilter);
    this.comparisons = (this.template.match(ITEM_WITH_NAME) ?? []).map((item) => {
      const [, attribute, pattern] = EQUALITY.exec(item) ?? [];
      if (attribute && pattern) return { attribute, pattern };
      throw new ConfigurationError(
        `The option searchFilter has ${quote(item)}, which would let part of a name log in. Compare whole values, as in (uid={0}).`,
      );
    });
    if (this.comparisons.length === 0) {
      throw new ConfigurationError('The option searchFilter needs {0} where the login name goes, as in (uid={0}).');
    }
  }

  get attributes(): string[] {
    return this.comparisons.map(({ attribute }) => attribute);
  }

  /** The further conditions alone, which an account has to go on meeting after its login. */
  get conditions(): string {
    return this.template.replace(ITEM_WITH_NAME, ANY_ENTRY);
  }

  /** For the entries that have a name to log in with. */
  get anyone(): string {
    return this.template.replace(ITEM_WITH_NAME, (item) => `(${EQUALITY.exec(item)![1]}=*)`);
  }

  for(name: string): string {
    return fillFilter(this.template, name);
  }

  /**
   * A directory may ignore more than the throttle does, such as the hyphens of a phone number. Each such spelling would
   * bring a fresh count of guesses.
   */
  isSpellingOf(entry: Entry, name: string): boolean {
    return this.comparisons.some(({ attribute, pattern }) => {
      const typed = foldName(pattern.replaceAll('{0}', () => name));
      return entry.texts(attribute).some((value) => foldName(value) === typed);
    });
  }
}
