import { type AddressInfo, createServer } from 'node:net';
import { AllowAllCredentialsMatcher, BearerToken, MemoryStore } from 'nestjs-shiro';
import { TableRealm } from '../support/accounts';
import type { Visitor } from '../support/http';

export const cookieOf = ({ cookies }: Visitor) => ({ cookie: [...cookies].map((pair) => pair.join('=')).join('; ') });

/** Takes `key-alice` for alice. */
export class KeyRealm extends TableRealm {
  credentialsMatcher = new AllowAllCredentialsMatcher();

  constructor(accounts?: Record<string, any>) {
    super(accounts, 'keys');
  }

  supports(token: unknown) {
    return token instanceof BearerToken;
  }

  doGetAuthenticationInfo({ token }: any) {
    return token.startsWith('key-') ? super.doGetAuthenticationInfo({ username: token.slice(4) } as any) : null;
  }
}

export const bearer = (key: any) => (key === undefined ? undefined : new BearerToken(key));

/** A store whose reads a test can break or delay. */
export class FaultyStore extends MemoryStore {
  down = false;
  delays: number[] = [];

  async read(...args: Parameters<MemoryStore['read']>) {
    if (this.down) throw new Error('connect ECONNREFUSED store.internal');
    const delay = this.delays.shift();
    if (delay) await new Promise((resolve) => setTimeout(resolve, delay));
    return super.read(...args);
  }
}

export async function freePort() {
  const server = createServer();
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** What arrives, for a test to take one at a time. */
export class Inbox<T = any> {
  private readonly items: T[] = [];
  private readonly waiting: ((item: T) => void)[] = [];

  readonly put = (item: T) => void (this.waiting.shift() ?? ((kept: T) => this.items.push(kept)))(item);

  take(): Promise<T> {
    return this.items.length > 0
      ? Promise.resolve(this.items.shift()!)
      : new Promise((done) => this.waiting.push(done));
  }
}
