import fc from 'fast-check';
import { WildcardPermission } from 'nestjs-shiro/permission';

export const WORDS = ['a', 'b', 'c', 'd', 'e', 'A', 'É', ' a', 'a ', 'a*', '__proto__', 'ΑΣ', 'ας', 'ασ', ''];

export function isWellFormed(text: string) {
  try {
    return Boolean(new WildcardPermission(text));
  } catch {
    return false;
  }
}

const word = fc.oneof(
  { weight: 6, arbitrary: fc.constantFrom('a', 'b', 'c') },
  { weight: 2, arbitrary: fc.constantFrom(...WORDS) },
  { weight: 1, arbitrary: fc.constant('*') },
);
const list = fc.array(word, { minLength: 2, maxLength: 3 }).map((words) => words.join());
const longList = fc.shuffledSubarray(['a', 'b', 'c', 'd', 'e'], { minLength: 3 }).map((words) => words.join());
const joined = (part: fc.Arbitrary<string>, minLength: number) =>
  fc.array(part, { minLength, maxLength: 4 }).map((parts) => parts.join(':'));

export const part = fc.oneof(word, word, word, list);
export const permission = joined(part, 1).filter(isWellFormed);
export const grants = fc.array(fc.oneof(permission, joined(part, 3).filter(isWellFormed), joined(longList, 3)));
