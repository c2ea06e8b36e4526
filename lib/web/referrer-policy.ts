import type { ServerResponse } from 'node:http';
import onHeaders from 'on-headers';
import { wantsPage, type WebRequest } from './exchange';

const HEADER = 'Referrer-Policy';
const NO_REFERRER = /(?<![\w-])no-referrer(?![\w-])/gi;

/**
 * On plain HTTP a browser sends no Sec-Fetch-Site, and under `no-referrer` its forms say `Origin: null`, as any other
 * site's can. No cookie tells the two apart, since a sibling subdomain or another port sends ours too. So such a page
 * gets `same-origin`, which tells other origins just as little and has the page's own forms name theirs.
 */
export function keepOriginOnOwnForms(request: WebRequest, response: ServerResponse): void {
  if (request.headers['sec-fetch-site'] !== undefined || !wantsPage(request)) return;
  onHeaders(response, () => {
    const policy = response.getHeader(HEADER);
    if (policy !== undefined) response.setHeader(HEADER, String(policy).replace(NO_REFERRER, 'same-origin'));
  });
}
