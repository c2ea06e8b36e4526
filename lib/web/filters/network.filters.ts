import { BlockList, isIP } from 'node:net';
import { InvalidRequestError } from '../../errors/system.errors';
import { denyForbidden } from '../../subject/denial';
import { Subject } from '../../subject/subject';
import { quote } from '../../support/logger';
import { isSafeMethod, type WebRequest } from '../exchange';
import type { FilterContext, UrlFilter } from '../url-filter';
import type { WebSettings } from '../web-settings';
import { needsSome } from './filter-arguments';

const HOST = /^([\w.-]+|\[[\da-f:.]+\])(?::(\d{1,5}))?$/i;

export function ipFilter(): UrlFilter {
  const lists = new WeakMap<readonly string[], BlockList>();
  const listOf = (args: readonly string[]): BlockList => {
    const list = lists.get(args) ?? parseRanges(args);
    lists.set(args, list);
    return list;
  };
  return {
    checkArguments: (args) => void listOf(args),
    isAccessAllowed({ subject, args }) {
      const caller = Subject.callerOf(subject);
      const { address = '' } = caller.client;
      if (isIP(address) && listOf(args).check(address, familyOf(address))) return true;
      throw denyForbidden(caller, `an address in ${args.join(', ')}`);
    },
  };
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return isIP(address) === 4 ? 'ipv4' : 'ipv6';
}

function parseRanges(ranges: readonly string[]): BlockList {
  needsSome(ranges, 'address or range');
  const list = new BlockList();
  for (const range of ranges) {
    const [, address = '', bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(range) ?? [];
    const width = familyOf(address) === 'ipv4' ? 32 : 128;
    const prefix = Number(bits ?? width);
    if (!isIP(address) || prefix > width)
      throw new Error(`${quote(range)} is not an address, or a range such as 10.0.0.0/8`);
    list.addSubnet(address, prefix, familyOf(address));
  }
  return list;
}

function checkPort(args: readonly string[]): void {
  if (args.length > 1 || args.some((arg) => !/^\d+$/.test(arg) || Number(arg) < 1 || Number(arg) > 65_535)) {
    throw new Error('port and ssl take one port number');
  }
}

export const portFilter = (settings: WebSettings): UrlFilter => ({
  checkArguments: checkPort,
  isAccessAllowed(context) {
    const port = Number(context.args[0] ?? 80);
    return (
      portOf(context.request) === port ||
      moveTo(context, settings, port === 443 || (port !== 80 && context.request.secure), port)
    );
  },
});

export const sslFilter = (settings: WebSettings): UrlFilter => ({
  checkArguments: checkPort,
  isAccessAllowed(context) {
    const {
      request,
      args: [port],
    } = context;
    const isRightPort = port === undefined || portOf(request) === Number(port);
    return (request.secure && isRightPort) || moveTo(context, settings, true, Number(port ?? 443));
  },
});

function claimedPort({ host = '', secure }: WebRequest): number {
  return Number(HOST.exec(host)?.[2] ?? (secure ? 443 : 80));
}

/** The Host header is the client's to choose, so its port counts only behind a trusted proxy. */
function portOf(request: WebRequest): number | undefined {
  const { socket } = request.raw;
  const isProxied =
    request.address !== socket.remoteAddress ||
    request.host !== request.headers.host ||
    request.secure !== 'encrypted' in socket;
  return isProxied ? claimedPort(request) : socket.localPort;
}

function moveTo(
  { request, response, subject }: FilterContext,
  settings: WebSettings,
  secure: boolean,
  port: number,
): false {
  const hostname = HOST.exec(request.host ?? '')?.[1];
  if (hostname === undefined) throw new InvalidRequestError('The Host header is missing or malformed.');
  // The client believes that it is there already, so a redirect would loop.
  if (secure === request.secure && port === claimedPort(request))
    throw denyForbidden(Subject.callerOf(subject), `port ${port}`);
  const suffix = port === (secure ? 443 : 80) ? '' : `:${port}`;
  response.redirect(
    `${secure ? 'https' : 'http'}://${hostname}${suffix}${settings.prefixOf(request).before(request.url)}`,
    isSafeMethod(request.method) ? 302 : 307,
  );
  return false;
}
