import { InvalidRequestError } from '../errors/system.errors';

const MAX_PATH_LENGTH = 8192;

/** Each of these is read one way by one router or static file server, and another way by the next. */
const AMBIGUITIES: readonly { found: RegExp; cause: string }[] = [
  { found: /[^\x21-\x7e]/, cause: 'a character that has to be percent-encoded' },
  { found: /\\|%5c/i, cause: 'a backslash' },
  { found: /;/, cause: 'a semicolon' },
  { found: /\/\//, cause: 'an empty segment' },
  { found: /%(?:[01][\da-f]|7f)/i, cause: 'a control character' },
  // The Kelvin sign is the one character outside ASCII whose lower case is an ASCII letter.
  {
    found: /%(?:2[de]|3\d|[46][1-9a-f]|[57][\da]|5f|e2%84%aa)/i,
    cause: 'a percent-encoded letter, digit, dot, dash or underscore',
  },
];
const ANY_AMBIGUITY = new RegExp(AMBIGUITIES.map(({ found }) => found.source).join('|'), 'i');

export function pathOf(url: string): string {
  const query = url.indexOf('?');
  return query === -1 ? url : url.slice(0, query);
}

/**
 * The lower-cased, decoded segments that a URL may be served as: the routers' reading, and with an encoded slash also
 * that of static files, which split there. Any other URL that has two readings is refused.
 */
export function readingsOf(url: string): string[][] {
  const path = pathOf(url);
  if (!path.startsWith('/')) throw refuse('is not a path from the root');
  if (path.length > MAX_PATH_LENGTH) throw refuse(`is over ${MAX_PATH_LENGTH} characters long`);
  if (url.includes('#')) throw refuse('has a fragment');
  if (ANY_AMBIGUITY.test(path)) throw refuse(`has ${AMBIGUITIES.find(({ found }) => found.test(path))?.cause}`);

  const isEncoded = path.includes('%');
  const raw = path.toLowerCase().split('/').filter(Boolean);
  const routed = isEncoded ? raw.map(decode) : raw;
  const asFile = isEncoded ? routed.flatMap((segment) => segment.split('/')).filter(Boolean) : routed;
  if (asFile.includes('.') || asFile.includes('..')) throw refuse('has a dot segment');
  return isEncoded && routed.some((segment) => segment.includes('/')) ? [routed, asFile] : [routed];
}

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment).toLowerCase();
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
