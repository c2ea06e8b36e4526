export type LetterPair = readonly [capital: string, lower: string];

const LAST_CASED_LETTER = 0x1ffff;
let pairs: LetterPair[] | undefined;

/**
 * What `toLowerCase()` turns into letters of `ids`: ASCII first, and second capitals such as the Kelvin sign last.
 * Σ is left out, since its lower case depends on its place in the whole permission.
 */
export function capitalsOf(ids: readonly string[]): LetterPair[] {
  const letters = new Set<string>();
  for (const id of ids) for (const letter of id) letters.add(letter);
  return (pairs ??= allPairs()).filter(([, lower]) => [...lower].every((letter) => letters.has(letter)));
}

export function hasSigma(id: string): boolean {
  return /[σς]/.test(id);
}

function allPairs(): LetterPair[] {
  const [usual, unusual]: [LetterPair[], LetterPair[]] = [[], []];
  for (let code = 0; code <= LAST_CASED_LETTER; code++) {
    const capital = String.fromCodePoint(code);
    const lower = capital.toLowerCase();
    if (lower !== capital && capital !== 'Σ')
      (lower.toUpperCase() === capital ? usual : unusual).push([capital, lower]);
  }
  return [...usual, ...unusual];
}
