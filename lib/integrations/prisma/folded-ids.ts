import { capitalsOf, hasSigma, type LetterPair } from '../lists/letter-case';
import { all, any, type Filter, is, not } from './filters';

// Prisma ignores case through the database's LOWER(), which agrees with JavaScript's only as far as its locale goes.

const MAX_SPELLINGS = 64;
/** A capital, and a letter that some locales make of it and JavaScript does not. */
const MISREAD: LetterPair[] = [
  ['İ', 'i'],
  ['I', 'ı'],
  ['Σ', 'σ'],
  ['Σ', 'ς'],
];
const SIGMAS = MISREAD.slice(2);

/** The rows that are surely one of `ids`, which are in lower case. */
export function surelyAmong(field: string, ids: readonly string[]): Filter {
  const misread = MISREAD.filter(([, letter]) => ids.some((id) => id.includes(letter)));
  return all([folded(field, 'in', ids), ...misread.map(([capital]) => not(is(field, 'contains', capital)))]);
}

/** The rows that may be one of `ids`. Each capital that a locale might not fold is spelled out. */
export function perhapsAmong(field: string, ids: readonly string[]): Filter {
  const pairs = capitalsOf(ids).filter(([capital]) => capital > 'Z' || capital === 'I');
  if (ids.some(hasSigma)) pairs.push(...SIGMAS);
  // A pattern is folded by the column's collation, as the column is. The values of `in` are folded by the database's.
  const patterns = ids.flatMap((id) => {
    const { spellings, isWhole } = spell(
      id,
      pairs.filter(([, lower]) => id.includes(lower)),
    );
    return spellings
      .filter((spelling) => spelling !== id)
      .map((spelling) => folded(field, isWhole ? 'equals' : 'startsWith', spelling.replace(/[\\%_]/g, '\\$&')));
  });
  const listed = folded(field, 'in', ids);
  if (patterns.length === 0) return listed;
  return any([listed, all([any(pairs.map(([capital]) => is(field, 'contains', capital))), any(patterns)])]);
}

/** Every spelling of `id`, or else of as much of its start as the limit allows. */
function spell(id: string, pairs: readonly LetterPair[]): { spellings: string[]; isWhole: boolean } {
  if (pairs.length === 0) return { spellings: [id], isWhole: true };
  let spellings = [''];
  // The lower case of İ is an i and a dot.
  for (const letter of id.match(/i\u0307|[^]/gu) ?? []) {
    const capitals = pairs.filter(([, lower]) => letter.startsWith(lower));
    const forms = [letter, ...capitals.map(([capital, lower]) => capital + letter.slice(lower.length))];
    if (spellings.length * forms.length > MAX_SPELLINGS) return { spellings, isWhole: false };
    spellings = spellings.flatMap((start) => forms.map((form) => start + form));
  }
  return { spellings, isWhole: true };
}

function folded(field: string, operator: 'in' | 'equals' | 'startsWith', value: unknown): Filter {
  return { [field]: { [operator]: value, mode: 'insensitive' } };
}
