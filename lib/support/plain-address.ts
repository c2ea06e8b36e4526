import { isIP, isIPv6, SocketAddress } from 'node:net';

const BRACKETED = /^\[([^\]]+)\](?::\d{1,5})?$/;
const DOTTED_WITH_PORT = /^(.+\.\d{1,3}):\d{1,5}$/;

/**
 * The address alone. Some proxies add the client's port, and a dual-stack socket reports 1.2.3.4 as ::ffff:1.2.3.4.
 * What is no address stays as it is.
 */
export function plainAddress(address: string | undefined): string | undefined {
  if (typeof address !== 'string' || !address.includes(':')) return address;
  const host = (BRACKETED.exec(address) ?? DOTTED_WITH_PORT.exec(address))?.[1] ?? address;
  return isIP(host) ? (mappedIPv4(host) ?? host) : address;
}

function mappedIPv4(host: string): string | undefined {
  if (!/^[0:]+:ffff:[^%]+$/i.test(host) || !isIPv6(host)) return undefined;
  return /^::ffff:([\d.]{7,})$/.exec(new SocketAddress({ address: host, family: 'ipv6' }).address)?.[1];
}
