import { mustBe, type OptionCheck } from '../errors/option-checks';
import type { WebRequest } from './exchange';

const isOrigin = (value: unknown): boolean => {
  if (typeof value !== 'string' || !URL.canParse(value) || value.includes('*')) return false;
  const { protocol, host } = new URL(value);
  return value === `${protocol}//${host}`;
};

export const checkOrigins: OptionCheck = mustBe(
  "an array of origins such as 'https://app.example.com', in lower case and with no path, wildcard or trailing slash",
  (value) => Array.isArray(value) && value.every(isOrigin),
);

/**
 * Did a page of an origin that we do not trust make this request? A request with neither header is not from a
 * browser, and so carries no cookie that its sender did not choose. A sibling subdomain is another origin.
 */
export function isCrossOrigin(
  request: Pick<WebRequest, 'headers' | 'host' | 'secure'>,
  trustedOrigins: readonly string[],
): boolean {
  const { origin, 'sec-fetch-site': site } = request.headers;
  if (origin !== undefined && trustedOrigins.includes(origin)) return false;
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  if (origin === undefined) return false;
  const host = request.host?.toLowerCase();
  // An HTTPS page is ours even when an untrusted proxy hides the scheme. A plain HTTP page never speaks for HTTPS.
  return origin !== `https://${host}` && (request.secure || origin !== `http://${host}`);
}
