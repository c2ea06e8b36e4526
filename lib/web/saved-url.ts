import { readCookies } from './cookies';
import type { WebRequest } from './exchange';
import { isLocalUrl, isSamePath } from './request-path';
import type { WebSettings } from './web-settings';

/** Percent-encoded, it still fits a cookie. */
const MAX_SAVED_URL_LENGTH = 1300;
const PURPOSE_HEADERS = ['sec-purpose', 'purpose', 'x-sec-purpose', 'x-moz'];

/** The page to come back to after a login at `loginPage`, if this request stands for one. Both hold the prefix. */
export function urlToSave(
  request: WebRequest,
  settings: WebSettings,
  { loginPage, isStepUp }: { loginPage: string; isStepUp: boolean },
): string | undefined {
  const referrer = referringPage(request);
  // A form cannot be sent again, so after a step-up its user comes back to the page that holds it.
  const url =
    request.method === 'GET' ? settings.prefixOf(request).before(request.url) : isStepUp ? referrer : undefined;
  if (url === undefined || isSamePath(url, loginPage) || !isLocalUrl(url) || url.length > MAX_SAVED_URL_LENGTH)
    return undefined;
  const isFromLoginPage = referrer !== undefined && isSamePath(referrer, loginPage);
  const hasSavedUrl = readCookies(request, [settings.savedUrlCookie.name]).size > 0;
  return isWhereUserGoes(request, isFromLoginPage, hasSavedUrl) ? url : undefined;
}

function referringPage({ headers: { referer = '' }, host }: WebRequest): string | undefined {
  const page = URL.canParse(referer) ? new URL(referer) : undefined;
  return page && page.host === host?.toLowerCase() ? page.pathname + page.search : undefined;
}

/** As opposed to what a page or the browser loads by itself. */
function isWhereUserGoes({ headers }: WebRequest, isFromLoginPage: boolean, hasSavedUrl: boolean): boolean {
  if (PURPOSE_HEADERS.some((name) => headers[name]?.includes('prefetch'))) return false;
  const { 'sec-fetch-dest': destination, 'sec-fetch-site': site, 'sec-fetch-user': byUser } = headers;
  if (destination === 'document' || byUser === '?1') return true;
  if (isFromLoginPage) return false;
  // Plain HTTP has no Fetch Metadata.
  if (destination === undefined) return true;
  // A script that turns pages, or an application that lives in another origin's frame. Neither displaces a page.
  return !hasSavedUrl && (destination === 'empty' || site === 'cross-site' || site === 'same-site');
}
