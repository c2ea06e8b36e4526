import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectWithTls } from 'node:tls';
import { Client, ResultCodeError } from 'ldapts';
import { type BindVerdict, PasswordPolicyControl, verdictOf } from './bind-verdict';
import { BINARY_ATTRIBUTES, Entry } from './entry';
import { ANY_ENTRY } from './filter';

export interface Endpoint {
  host: string;
  port: number;
  encryption: 'ldaps' | 'startTls' | 'none';
  tlsOptions: ConnectionOptions | undefined;
}

/** A server drops a connection that has too many requests pending. */
export const PARALLEL_READS = 16;

const START_TLS = '1.3.6.1.4.1.1466.20037';
/** A referral, which is never followed, no such object, and an invalid DN. */
const NOT_HERE = [10, 32, 34];

/** One connection. Once it has dropped it stays closed, where ldapts would go on unbound and without StartTLS. */
export class Connection {
  private readonly sockets: Socket[] = [];
  private attached: Client | undefined;

  constructor(private readonly endpoint: Endpoint) {}

  async open(): Promise<void> {
    const { host, port, encryption, tlsOptions } = this.endpoint;
    const socket = this.own(connect({ host, port, noDelay: true }));
    await once(socket, 'connect');
    if (encryption !== 'ldaps') this.attached = clientOn(socket);
    if (encryption === 'none') return;
    if (encryption === 'startTls') {
      await this.client.exop(START_TLS).catch((error: unknown) => {
        throw error instanceof ResultCodeError ? new Error(`The directory refused StartTLS: ${error.message}`) : error;
      });
      this.attached = undefined;
      socket.removeAllListeners('data');
    }
    if (socket.destroyed) throw closed();
    const secure = this.own(connectWithTls({ servername: isIP(host) ? undefined : host, ...tlsOptions, host, socket }));
    await once(secure, 'secureConnect');
    // A new client, so that no byte that came in clear is read as the start of an encrypted answer.
    this.attached = clientOn(secure);
  }

  async bind(name: string, password: string): Promise<BindVerdict> {
    // With no password, a bind is anonymous and succeeds. A server written in C may end the password at a NUL.
    if (password === '' || password.includes('\0')) return 'refused';
    const policy = new PasswordPolicyControl();
    return verdictOf(this.client.bind(name, password, policy), policy);
  }

  /** It sets no size limit, since ldapts would then pass off a list that the server cut short as whole. */
  async search(base: string, filter: string, attributes: string[], scope: 'sub' | 'base' = 'sub'): Promise<Entry[]> {
    const options = { scope, filter, attributes, explicitBufferAttributes: BINARY_ATTRIBUTES };
    const { searchEntries } = await this.client.search(base, options);
    return searchEntries.map((entry) => new Entry(entry));
  }

  async searchForOne(base: string, filter: string, attributes: string[]): Promise<Entry | undefined> {
    const [found] = (await this.client.search(base, { filter, attributes, sizeLimit: 1 })).searchEntries;
    return found && new Entry(found);
  }

  async read(dn: string, attributes: string[]): Promise<Entry | undefined> {
    try {
      return (await this.search(dn, ANY_ENTRY, attributes, 'base'))[0];
    } catch (error) {
      if (error instanceof ResultCodeError && NOT_HERE.includes(error.code)) return undefined;
      throw error;
    }
  }

  /** Resolves at any answer, a refusal too. */
  async reach(): Promise<void> {
    await this.read('', []).catch((error: unknown) => {
      if (!(error instanceof ResultCodeError)) throw error;
    });
  }

  /** It waits for nothing, since the other side may be frozen. */
  close(): void {
    this.attached?.unbind().catch(() => {});
    for (const socket of this.sockets.toReversed()) socket.destroy();
  }

  private get client(): Client {
    if (!this.attached) throw closed();
    return this.attached;
  }

  /** The listener keeps an error that comes between two requests from ending the process. */
  private own(socket: Socket): Socket {
    this.sockets.push(socket);
    return socket.on('error', () => {});
  }
}

function clientOn(socket: Socket): Client {
  let isTaken = false;
  const createConnection = (): Socket => {
    if (isTaken || socket.readyState !== 'open') throw closed();
    isTaken = true;
    return socket;
  };
  // It never connects to this URL: it is given the socket.
  return new Client({ url: 'ldap://directory.invalid', createConnection });
}

function closed(): Error {
  return new Error('The connection to the directory has closed.');
}
