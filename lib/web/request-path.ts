import { InvalidRequestError } from '../errors/system.errors';
import { toWireUrl } from './exchange';
import { pathSegments } from './path-pattern';

const MAX_PATH_LENGTH = 8192;
const MAX_READINGS = 32;

/** Each of these is read one way by one router or static file server, and another way by the next. */
const AMBIGUITIES: readonly { found: RegExp; cause: string }[] = [
  { found: /[^\x21-\x7e]/, cause: 'a character that has to be percent-encoded' },
  { found: /\\/, cause: 'a backslash' },
  { found: /\/[/;]/, cause: 'an empty segment' },
  { found: /%(?:[01][\da-f]|7f)/i, cause: 'a control character' },
  // The Kelvin sign is the one character outside ASCII whose lower case is an ASCII letter.
  {
    found: /%(?:2d|3\d|[46][1-9a-f]|[57][\da]|5f|e2%84%aa)/i,
    cause: 'a percent-encoded letter, digit, dash or underscore',
  },
];
const ANY_AMBIGUITY = new RegExp(AMBIGUITIES.map(({ found }) => found.source).join('|'), 'i');

/** What one server or another does to a lower-cased path. Several in a row may each do their part. */
const REWRITES: readonly ((path: string) => string)[] = [
  // Static files.
  (path) => path.replaceAll('%2f', '/'),
  // Static files on Windows.
  (path) => path.replaceAll('%5c', '/'),
  // Everything but Express's router.
  (path) => path.replaceAll('%2e', '.'),
  // Servlet containers, and proxies that drop path parameters.
  (path) => path.replace(/;[^/]*/g, ''),
  // Fastify with useSemicolonDelimiter.
  (path) => path.replace(/;.*/, ''),
];

export function pathOf(url: string): string {
  const query = url.indexOf('?');
  return query === -1 ? url : url.slice(0, query);
}

/**
 * The lower-cased, decoded segments that a URL may be served as, first with nothing rewritten. A URL whose readings
 * cannot be listed is refused, and so is one with a dot segment in any of them.
 */
export function readingsOf(url: string): string[][] {
  const path = pathOf(url);
  if (!path.startsWith('/')) throw refuse('is not a path from the root');
  if (path.length > MAX_PATH_LENGTH) throw refuse(`is over ${MAX_PATH_LENGTH} characters long`);
  if (url.includes('#')) throw refuse('has a fragment');
  if (ANY_AMBIGUITY.test(path)) throw refuse(`has ${AMBIGUITIES.find(({ found }) => found.test(path))?.cause}`);

  const lower = path.toLowerCase();
  const readings = /[%;]/.test(lower) ? rewritingsOf(lower).map((each) => split(each).map(decode)) : [split(lower)];
  if (readings.some((segments) => segments.includes('.') || segments.includes('..'))) throw refuse('has a dot segment');
  return readings;
}

function rewritingsOf(path: string): string[] {
  const paths = new Set([path]);
  // The loop also visits what it adds.
  for (const known of paths) {
    for (const rewrite of REWRITES) paths.add(rewrite(known));
    if (paths.size > MAX_READINGS) throw refuse(`can be read in over ${MAX_READINGS} ways`);
  }
  return [...paths];
}

function split(path: string): string[] {
  return path.split('/').filter(Boolean);
}

/** An encoded dot stays as it is: decoding it is one of the rewrites. */
function decode(segment: string): string {
  try {
    return decodeURIComponent(segment.replaceAll('%2e', '%252e')).toLowerCase();
  } catch {
    throw refuse('has broken percent-encoding');
  }
}

function refuse(cause: string): InvalidRequestError {
  return new InvalidRequestError(`The URL ${cause}.`);
}

/** Would a browser that is redirected here stay on this site? */
export function isLocalUrl(url: string): boolean {
  return url.startsWith('/') && url[1] !== '/' && !/[^\x21-\x7e]|\\/.test(url);
}

/** As in rules, letter case and a trailing slash do not count. */
export function isSamePath(url: string, configured: string | undefined): boolean {
  if (!configured?.startsWith('/')) return false;
  const normal = (text: string): string => pathSegments(toWireUrl(pathOf(text))).join('/');
  return normal(url) === normal(configured);
}
