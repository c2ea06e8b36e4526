import { ShiroError } from '../../errors/shiro.error';
import { ConfigurationError } from '../../errors/system.errors';
import { KeyedQueue } from '../../support/keyed-queue';
import { withTimeout } from '../../support/timeout';
import { Connection, type Endpoint } from './connection';
import type { DirectoryOptions } from './realm-options';

const DEFAULT_TIMEOUT = 5000;
const MAX_CONNECTIONS = 16;
const MAX_WAITING = 1024;

/** The server. Each piece of work gets a connection of its own, so none inherits a bind, or a socket that has died. */
export class Directory {
  /** Whether entries can be read with no user's password at hand. */
  readonly isSearchable: boolean;
  readonly isEncrypted: boolean;
  // Private fields, which neither JSON.stringify nor console.log shows.
  readonly #endpoint: Endpoint;
  readonly #system: { name: string; password: string } | undefined;
  private readonly timeout: number;
  private readonly queue = new KeyedQueue(
    MAX_CONNECTIONS,
    MAX_WAITING,
    () => new Error(`${MAX_WAITING} calls are waiting for a connection to the directory.`),
  );

  constructor(options: DirectoryOptions & { anonymousSearch?: boolean }) {
    this.#endpoint = endpointOf(options);
    this.#system = systemAccountOf(options);
    this.timeout = options.timeout ?? DEFAULT_TIMEOUT;
    this.isSearchable = this.#system !== undefined || options.anonymousSearch === true;
    this.isEncrypted = this.#endpoint.encryption !== 'none';
  }

  /** The connection is bound as the system account, if any. A flood of logins leaves the lookups their own lane. */
  use<T>(lane: 'login' | 'lookup', work: (connection: Connection) => Promise<T>): Promise<T> {
    const deadline = performance.now() + this.timeout;
    return this.queue.run(lane, async () => {
      const left = Math.round(deadline - performance.now());
      if (left <= 0) throw new Error(`No connection to the directory was free within ${this.timeout} ms.`);
      const connection = new Connection(this.#endpoint);
      try {
        const result = this.prepare(connection).then(() => work(connection));
        return await withTimeout(result, left, 'The directory');
      } catch (error) {
        throw error instanceof ShiroError ? error : this.withoutSecret(error as Error);
      } finally {
        connection.close();
      }
    });
  }

  private async prepare(connection: Connection): Promise<void> {
    await connection.open();
    if (this.#system && (await connection.bind(this.#system.name, this.#system.password)) !== 'accepted') {
      throw new Error('The directory refused systemUsername and systemPassword.');
    }
  }

  /** A server's message may repeat what it was sent. The core blanks the user's password. */
  private withoutSecret({ name, message, code }: NodeJS.ErrnoException): Error {
    const text = message || String(code);
    return Object.assign(new Error(this.#system ? text.replaceAll(this.#system.password, '***') : text), { name });
  }
}

function endpointOf({ url, startTls, tlsOptions }: DirectoryOptions): Endpoint {
  const parsed = /^ldaps?:\/\/[^\s/?#@]+\/?$/i.test(url) && URL.canParse(url) ? new URL(url) : undefined;
  if (!parsed) {
    throw new ConfigurationError(
      'The option url must be one ldaps://host or ldap://host, with a port if need be, and with no account or DN.',
    );
  }
  const isLdaps = parsed.protocol === 'ldaps:';
  if (isLdaps && startTls) throw new ConfigurationError('The option startTls goes with an ldap:// URL, not ldaps://.');
  if (tlsOptions && !isLdaps && !startTls) {
    throw new ConfigurationError('The option tlsOptions encrypts nothing alone. Use an ldaps:// URL, or set startTls.');
  }
  return {
    host: parsed.hostname.replace(/^\[|\]$/g, ''),
    port: Number(parsed.port || (isLdaps ? 636 : 389)),
    encryption: isLdaps ? 'ldaps' : startTls ? 'startTls' : 'none',
    tlsOptions,
  };
}

function systemAccountOf(options: DirectoryOptions): { name: string; password: string } | undefined {
  const { systemUsername: name, systemPassword: password } = options;
  if (name === undefined && password === undefined) return undefined;
  if (name === undefined || password === undefined) {
    throw new ConfigurationError('The options systemUsername and systemPassword go together. Give both.');
  }
  // ldapts takes a bare word such as PLAIN for a SASL mechanism.
  if (!/[=@\\]/.test(name)) throw new ConfigurationError('The option systemUsername must be a DN, or user@domain.');
  return { name, password };
}
