import type { ServerResponse } from 'node:http';
import onHeaders from 'on-headers';

/** Cache-Control, and the headers that a CDN or a proxy obeys in its place. */
const CACHING_HEADER = /(?:^|-)cache-control$|^(?:surrogate-control|edge-control|x-accel-expires|expires)$/i;

const marked = new WeakSet<ServerResponse>();

/** For a response that carries a secret, which a shared cache would hand to the next caller. It has the last word. */
export function forbidCaching(response: ServerResponse): void {
  if (marked.has(response)) return;
  marked.add(response);
  onHeaders(response, () => {
    for (const name of response.getHeaderNames()) if (CACHING_HEADER.test(name)) response.removeHeader(name);
    response.setHeader('Cache-Control', 'no-store');
    // The listeners of earlier middleware run after this one.
    const setHeader = response.setHeader.bind(response);
    response.setHeader = (name, value) => (CACHING_HEADER.test(name) ? response : setHeader(name, value));
  });
}
