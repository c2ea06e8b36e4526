import { type Grant, type Part, partImplies } from './wildcard-syntax';

export const MAX_COMPARED_MISSES = 256;

/** A near miss shares a word with `wanted`. Fewest differing parts first, then the latest first difference. */
export function nearestMisses(grants: readonly Grant[], wanted: readonly Part[]): Grant[] {
  return grants
    .filter(({ parts }) => parts.some((part, position) => overlaps(part, wanted[position])))
    .map((grant) => {
      const fits = grant.parts.map((part, position) => partImplies(part, wanted[position]));
      return { grant, differences: fits.filter((fit) => !fit).length, first: fits.indexOf(false) };
    })
    .filter(({ differences }) => differences > 0)
    .sort((a, b) => a.differences - b.differences || b.first - a.first)
    .map(({ grant }) => grant);
}

function overlaps(granted: Part, wanted: Part | undefined): boolean {
  if (wanted === undefined) return false;
  return typeof wanted === 'string' ? partImplies(granted, wanted) : [...wanted].some((it) => partImplies(granted, it));
}
