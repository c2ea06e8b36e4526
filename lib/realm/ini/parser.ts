import { quote } from '../../support/logger';

const SECTIONS = ['main', 'filters', 'users', 'roles', 'urls'] as const;
type SectionName = (typeof SECTIONS)[number];

export interface IniEntry {
  key: string;
  value: string;
  /** Where the entry starts, counted from 1. */
  line: number;
}

export type IniSections = Record<SectionName, IniEntry[]>;

/** IniRealm adds the file's name. `message` never quotes a value of [users] or [main], which may be a secret. */
export class IniLineError extends Error {
  constructor(
    readonly line: number,
    message: string,
  ) {
    super(message);
  }
}

export function parseIni(text: string): IniSections {
  const sections: IniSections = { main: [], filters: [], users: [], roles: [], urls: [] };
  const opened = new Set<SectionName>();
  let section: SectionName | undefined;
  let continued: { text: string; line: number } | undefined;

  for (const { content, line } of meaningfulLines(text)) {
    // A continued [urls] line may end with a filter's [arguments].
    if (content.startsWith('[') && !(continued && section === 'urls' && !sectionNamed(content))) {
      if (continued) break;
      section = readHeader(content, line);
      if (opened.has(section)) throw new IniLineError(line, `There is a [${section}] section already. Merge the two.`);
      opened.add(section);
      continue;
    }
    if (!section) {
      throw new IniLineError(line, 'This is before any section. Put [main] or another above it, or start it with #.');
    }
    const entry = continued ?? { text: '', line };
    continued = isContinued(content) ? entry : undefined;
    entry.text += continued ? content.slice(0, -1) : content;
    if (!continued) sections[section].push(readEntry(entry.text, entry.line));
  }
  if (continued) throw new IniLineError(continued.line, 'This ends with a backslash, but no line continues it.');
  // What a failed copy leaves. Taken as it is, it would lift every URL rule.
  if (!section) throw new IniLineError(1, 'The file has no section, such as [users] or [urls].');

  for (const name of ['users', 'roles', 'urls'] as const) refuseRepeatedKeys(sections[name]);
  return sections;
}

/** The lines that define objects and set their properties. Shiro reads its older [filters] as more of [main]. */
export function objectLines({ main, filters }: IniSections): IniEntry[] {
  return [...main, ...filters];
}

function* meaningfulLines(text: string): Iterable<{ content: string; line: number }> {
  for (const [index, raw] of text.split(/\r\n?|\n/).entries()) {
    const line = index + 1;
    const content = raw.trim();
    // A comment may be in any encoding, but must hide nothing that Shiro or an editor shows as a line of its own.
    if (/^[#;]/.test(content) && !/[\0\v\f\x85\u2028\u2029]/.test(content)) continue;
    if (content.includes('\ufffd')) {
      throw new IniLineError(line, 'This cannot be decoded. Save the file as UTF-8, or set the option encoding.');
    }
    if (/(?!\t)[\p{Cc}\u2028\u2029]/u.test(content)) {
      throw new IniLineError(line, 'This has a control character. Remove it, or save the file as UTF-8 text.');
    }
    if (content !== '') yield { content, line };
  }
}

function sectionNamed(header: string): SectionName | undefined {
  const name = /^\[([^\]]*)\]\s*(?:[#;].*)?$/.exec(header)?.[1]?.trim().toLowerCase();
  return SECTIONS.find((known) => known === name);
}

function readHeader(header: string, line: number): SectionName {
  const section = sectionNamed(header);
  if (section) return section;
  const problem = /^\[[\w .-]*\]$/.test(header)
    ? `The section ${header.slice(0, 40)} is unknown`
    : 'This is no section header';
  throw new IniLineError(line, `${problem}. Use [main], [users], [roles] or [urls], on a line of its own.`);
}

function isContinued(content: string): boolean {
  let backslashes = 0;
  while (content[content.length - 1 - backslashes] === '\\') backslashes++;
  return backslashes % 2 === 1;
}

/** The key ends at `=`, `:` or white space, unless a backslash is before it. */
function readEntry(text: string, line: number): IniEntry {
  const found = text.search(/(?<!\\)[\s=:]/);
  const end = found === -1 ? text.length : found;
  const key = text.slice(0, end).replace(/\\([\s=:\\])/g, '$1');
  const rest = text.slice(end).trimStart();
  const hasSign = /^[=:]/.test(rest);
  const value = hasSign ? rest.slice(1).trimStart() : rest;
  if (key === '' || value === '') throw new IniLineError(line, 'This needs a name and a value, as in name = value.');
  if (/^[=:]/.test(value)) throw new IniLineError(line, 'The value starts with = or :. Put it in double quotes.');
  if (!hasSign && /^[^,"$]*(\s=|=[^=,])/.test(value)) {
    throw new IniLineError(line, 'The name has a space in it. Put a backslash before the space.');
  }
  if (/^["'“‘]/.test(key))
    throw new IniLineError(line, 'A name takes no quotes. Put a backslash before a space in it.');
  return { key, value, line };
}

function refuseRepeatedKeys(entries: readonly IniEntry[]): void {
  const lines = new Map<string, number>();
  for (const { key, line } of entries) {
    if (lines.has(key)) throw new IniLineError(line, `${quote(key)} is listed twice, first on line ${lines.get(key)}.`);
    lines.set(key, line);
  }
}

/** Splits at commas. Double quotes keep an item whole, and inside them `""` is one quote. */
export function splitList({ value, line }: IniEntry): string[] {
  const items: string[] = [];
  let item = '';
  let quoted = false;
  for (let index = 0; index < value.length; index++) {
    const character = value.charAt(index);
    if (character === '"') {
      if (quoted && value[index + 1] === '"') item += value[++index];
      else quoted = !quoted;
    } else if (!quoted && character === ',') {
      items.push(item.trim());
      item = '';
    } else if (!quoted && '#;'.includes(character) && /\s/.test(value.charAt(index - 1))) {
      // Shiro has no such comments: in `pw # not now, admin` it would find the role admin.
      throw new IniLineError(line, 'A comment needs a line of its own. If this is a value, put it in double quotes.');
    } else {
      item += character;
    }
  }
  if (quoted) throw new IniLineError(line, 'A double quote is not closed. Inside quotes, write "" for one.');
  return [...items, item.trim()];
}
