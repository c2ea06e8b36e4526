import { ConfigurationError } from '../errors/system.errors';
import { quote } from '../support/logger';

export const ANY_SEGMENTS = '**';
const MAX_PATTERN_LENGTH = 2048;

/**
 * Does an Ant pattern match a decoded path? `?` is one character, `*` any part of a segment, and `**` any number of
 * segments. Letter case and a trailing slash do not count. A pattern starts with `/` and has at most 2,048 characters.
 */
export function matchesPath(pattern: string, path: string): boolean {
  const compiled = new PathPattern(pattern);
  if (typeof path !== 'string') throw new ConfigurationError('matchesPath() takes the path as a string.');
  return path.startsWith('/') && compiled.matches(pathSegments(path));
}

export function pathSegments(path: string): string[] {
  return path.toLowerCase().split('/').filter(Boolean);
}

export class PathPattern {
  readonly segments: readonly string[];
  /** As in Shiro, `/*` matches `/`, though `*` needs a segment anywhere else. */
  readonly matchesRoot: boolean;

  constructor(readonly text: string) {
    if (typeof text !== 'string' || !text.startsWith('/')) {
      throw new ConfigurationError(`The URL pattern ${quote(text)} must start with a slash.`);
    }
    if (text.length > MAX_PATTERN_LENGTH) {
      throw new ConfigurationError(`The URL pattern ${quote(text)} is longer than ${MAX_PATTERN_LENGTH} characters.`);
    }
    this.segments = pathSegments(text);
    this.matchesRoot = this.segments.join('/') === '*' || this.segments.every((it) => it === ANY_SEGMENTS);
  }

  matches(segments: readonly string[]): boolean {
    if (segments.length === 0) return this.matchesRoot;
    return matchesSequence(this.segments, segments, ANY_SEGMENTS, matchesSegment);
  }

  /** True only if this matches every path that `other` does. It may be false for an unusual pair where that holds. */
  covers(other: PathPattern): boolean {
    if (other.matchesRoot && !this.matchesRoot) return false;
    return other.segments.length === 0 || matchesSequence(this.segments, other.segments, ANY_SEGMENTS, coversSegment);
  }
}

export function hasWildcard(segment: string): boolean {
  return segment.includes('*') || segment.includes('?');
}

export function matchesSegment(glob: string, segment: string): boolean {
  if (glob === '*' || glob === segment) return true;
  return hasWildcard(glob) && matchesSequence([...glob], [...segment], '*', (own, its) => own === '?' || own === its);
}

/** Reads the other glob as text, in which a star can be taken only by a star. */
function coversSegment(glob: string, other: string): boolean {
  if (other === ANY_SEGMENTS) return false;
  if (!hasWildcard(glob)) return glob === other;
  return matchesSequence([...glob], [...other], '*', (own, its) => (own === '?' ? its !== '*' : own === its));
}

/** Only the latest `gap` ever needs to take more, so the work is at most the product of the two lengths. */
function matchesSequence(
  pattern: readonly string[],
  items: readonly string[],
  gap: string,
  accepts: (token: string, item: string) => boolean,
): boolean {
  let next = 0;
  let afterGap = -1;
  let gapEnd = 0;
  for (let position = 0; position < items.length;) {
    const token = pattern[next];
    if (token === gap) {
      afterGap = ++next;
      gapEnd = position;
    } else if (token !== undefined && accepts(token, items[position]!)) {
      next++;
      position++;
    } else if (afterGap === -1) {
      return false;
    } else {
      next = afterGap;
      position = ++gapEnd;
    }
  }
  while (pattern[next] === gap) next++;
  return next === pattern.length;
}
