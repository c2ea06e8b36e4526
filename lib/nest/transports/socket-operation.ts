import type { Caller } from '../../subject/caller';
import { runAsCaller } from '../../subject/current-caller';
import { denyUnauthenticated } from '../../subject/denial';
import type { SocketConnection } from './socket-connection';

/** One GraphQL query, mutation or subscription that came over a WebSocket. */
export class SocketOperation {
  static async start(connection: SocketConnection): Promise<SocketOperation> {
    return new SocketOperation(connection, await connection.identify([connection]));
  }

  private constructor(
    private readonly connection: SocketConnection,
    private caller: Caller,
  ) {}

  run<T>(work: () => T): T {
    return runAsCaller(this.caller, work);
  }

  async refresh(): Promise<void> {
    this.caller = await this.connection.identify([this.connection]);
  }

  /** Before each event, the caller is read again and has to pass what let the subscription start. */
  async subscribe(start: () => unknown, shape: (error: unknown) => unknown): Promise<unknown> {
    const first = this.caller;
    const checks: ((caller: Caller) => void)[] = [];
    first.passedChecks = checks;
    const source = await this.run(async () => start()).finally(() => (first.passedChecks = undefined));
    if (!isAsyncIterable(source)) return source;

    const wasKnown = first.isKnown && first.identities !== undefined;
    const wasAuthenticated = wasKnown && first.standing.authenticated;
    const recheck = (caller: Caller): void => {
      if (wasKnown && (!caller.identities || (wasAuthenticated && !caller.standing.authenticated))) {
        throw denyUnauthenticated(caller, 'the login with which the subscription began');
      }
      for (const check of checks) check(caller);
    };
    const events = this.run(() => source[Symbol.asyncIterator]());
    const stop = async (): Promise<IteratorResult<unknown>> =>
      (await this.run(() => events.return?.())) ?? { done: true, value: undefined };

    const checked: AsyncIterableIterator<unknown> = {
      [Symbol.asyncIterator]: () => checked,
      return: stop,
      next: async () => {
        try {
          const event = await this.run(() => events.next());
          if (event.done) return event;
          await this.refresh();
          recheck(this.caller);
          return event;
        } catch (error) {
          await stop().catch(() => {});
          throw shape(error);
        }
      },
    };
    return checked;
  }
}

function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value;
}
