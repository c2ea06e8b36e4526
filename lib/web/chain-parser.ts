import { quote } from '../support/logger';

export interface FilterCall {
  name: string;
  args: string[];
  /** The brackets held one quoted list, which was split at its commas. */
  unwrapped: boolean;
}

const MAX_CHAIN_LENGTH = 4096;
const FILTER_NAME = /^[A-Za-z_][\w.-]*$/;

export function isFilterName(name: string): boolean {
  return FILTER_NAME.test(name);
}

/** Reads `authc, roles[a, b], perms["x:a,b", "y"]`. Throws a `SyntaxError` that names the cause. */
export function parseChain(chain: string): FilterCall[] {
  if (chain.length > MAX_CHAIN_LENGTH) throw new SyntaxError(`it is over ${MAX_CHAIN_LENGTH} characters long`);
  return splitAtCommas(chain).map((call) => {
    const bracket = call.indexOf('[');
    const name = (bracket === -1 ? call : call.slice(0, bracket)).trim();
    if (name === '') throw new SyntaxError("a filter's name is missing; 'anon' lets everyone in");
    if (!isFilterName(name)) throw new SyntaxError(`${quote(name)} is not a filter's name; is a comma missing?`);
    if (bracket === -1) return { name, args: [], unwrapped: false };
    if (!call.endsWith(']')) throw new SyntaxError(`a comma is missing after the brackets of ${name}`);
    return { name, ...parseArguments(call.slice(bracket + 1, -1).trim(), name) };
  });
}

function parseArguments(text: string, name: string): Omit<FilterCall, 'name'> {
  // As in Shiro, quotes around the whole list are dropped: roles["a,b"] is a and b.
  const unwrapped = isQuoted(text);
  const items = splitAtCommas(unwrapped ? text.slice(1, -1) : text);
  if (items.at(-1) === '') items.pop();
  const args = items.map((item) => {
    const arg = isQuoted(item) ? item.slice(1, -1).trim() : item;
    if (arg === '') throw new SyntaxError(`${name} has an empty argument`);
    if (!isQuoted(item) && /["[\]]/.test(item))
      throw new SyntaxError(`${name} has a stray quote or bracket in ${quote(item)}`);
    return arg;
  });
  return { args, unwrapped: unwrapped && args.length > 1 };
}

function isQuoted(text: string): boolean {
  return text.startsWith('"') && text.length > 1 && text.indexOf('"', 1) === text.length - 1;
}

/** Commas inside quotes or brackets do not split. */
function splitAtCommas(text: string): string[] {
  const items: string[] = [];
  let start = 0;
  let depth = 0;
  let quoted = false;
  for (let index = 0; index < text.length; index++) {
    const character = text[index];
    if (character === '"') quoted = !quoted;
    else if (quoted) continue;
    else if (character === '[') depth++;
    else if (character === ']' && --depth < 0) throw new SyntaxError('a ] has no [');
    else if (character === ',' && depth === 0) {
      items.push(text.slice(start, index).trim());
      start = index + 1;
    }
  }
  if (quoted) throw new SyntaxError('a quote is not closed');
  if (depth > 0) throw new SyntaxError('a [ is not closed');
  return [...items, text.slice(start).trim()];
}
