import { mustBe, type OptionCheck } from '../errors/option-checks';
import type { WebRequest } from './exchange';

const WILDCARD = '://*.';
const SUBDOMAIN = /^[\w-]+(?:\.[\w-]+)*$/;
/** Where anyone can register a name: a top-level domain, or a country's `co.uk` or `com.au`. */
const REGISTRY = /^(?:[^.]+|(?:ac|co|com|edu|go|gov|ne|net|or|org)\.[a-z]{2})\.?$/;

function isOrigin(text: string): boolean {
  if (!URL.canParse(text) || text.includes('*')) return false;
  const { protocol, host } = new URL(text);
  return text === `${protocol}//${host}`;
}

function isWildcardOrigin(text: string): boolean {
  const example = text.replace(WILDCARD, '://a.');
  if (example === text || !isOrigin(example)) return false;
  const domain = new URL(example).hostname.slice('a.'.length);
  return domain === 'localhost' || (SUBDOMAIN.test(domain) && !REGISTRY.test(domain));
}

export const checkOrigins: OptionCheck = mustBe(
  "an array of origins such as 'https://app.example.com' or 'https://*.example.com', in lower case, with no path or trailing slash, and with a wildcard only before a domain of your own",
  (value) =>
    Array.isArray(value) && value.every((it) => typeof it === 'string' && (isOrigin(it) || isWildcardOrigin(it))),
);

/** A wildcard stands for one or more labels. The scheme and port are exact. */
function isTrustedAs(origin: string, trusted: string): boolean {
  const [start = '', end] = trusted.split('*');
  if (end === undefined) return origin === trusted;
  return origin.startsWith(start) && origin.endsWith(end) && SUBDOMAIN.test(origin.slice(start.length, -end.length));
}

/**
 * Did a page of an origin that we do not trust make this request? A request with neither header is not from a
 * browser, and so carries no cookie that its sender did not choose. A sibling subdomain is another origin.
 */
export function isCrossOrigin(
  request: Pick<WebRequest, 'headers' | 'host' | 'secure'>,
  trustedOrigins: readonly string[],
): boolean {
  const { origin, 'sec-fetch-site': site } = request.headers;
  if (origin !== undefined && trustedOrigins.some((trusted) => isTrustedAs(origin, trusted))) return false;
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  if (origin === undefined) return false;
  const host = request.host?.toLowerCase();
  // An HTTPS page is ours even when an untrusted proxy hides the scheme. A plain HTTP page never speaks for HTTPS.
  return origin !== `https://${host}` && (request.secure || origin !== `http://${host}`);
}
