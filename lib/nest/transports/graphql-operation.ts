import type { Caller } from '../../login/caller';
import { loadGrants, reload } from '../../login/resume';
import { isAuthenticated } from '../../login/standing';
import { type CallerContext, contexts } from '../../subject/current-caller';
import { denyUnauthenticated } from '../../subject/denial';
import { Visit } from '../../subject/visit';
import { recordChecks } from '../access/passed-checks';
import type { SocketConnection } from './socket-connection';

/** The key of a context's operation. Servers copy contexts, and a symbol goes along, though no client can send one. */
export const OPERATION = Symbol('nestjs-shiro operation');

export interface OperationContext {
  /** `null`: the context is one HTTP operation's own, which may turn out to be a subscription. */
  [OPERATION]?: GraphqlOperation | null;
}

export function operationOf(context: unknown): GraphqlOperation | null | undefined {
  return (context as OperationContext | null | undefined)?.[OPERATION];
}

/**
 * One query, mutation or subscription that came over a WebSocket, or a subscription that is streamed over HTTP. The
 * visit of a query or mutation ends once none of its resolvers is running, and that of a subscription when it stops.
 */
export class GraphqlOperation implements CallerContext {
  static async overSocket(connection: SocketConnection): Promise<GraphqlOperation> {
    const identify = (): Promise<Caller> => connection.identify([connection]);
    return new GraphqlOperation(await identify(), identify);
  }

  static overHttp(caller: Caller): GraphqlOperation {
    // A login without a session cannot be read again, but a visit knows whether this process has ended it.
    const sinceRequest = new Visit(caller);
    sinceRequest.leaveRunning();
    return new GraphqlOperation(caller, () => readAgain(sinceRequest.caller ?? caller));
  }

  /** The field that has been subscribed to. */
  field: string | undefined;
  private state: 'open' | 'idle' | 'stopped' = 'open';
  private visit: Visit;
  private running = 0;
  private idleCheck: NodeJS.Immediate | undefined;

  private constructor(
    private latest: Caller,
    private readonly identify: () => Promise<Caller>,
  ) {
    this.visit = new Visit(latest);
  }

  get caller(): Caller | undefined {
    return this.visit.caller;
  }

  get reloading(): Promise<Caller> | undefined {
    return this.visit.reloading;
  }

  get isStopped(): boolean {
    return this.state === 'stopped';
  }

  run<T>(work: () => T): T {
    // The executor may have waited for something other than a resolver. What was left running reopens nothing.
    if (this.state === 'idle' && contexts.getStore() !== this) this.open(this.latest);
    this.running++;
    try {
      const result = contexts.run(this, work);
      this.waitFor(result);
      return result;
    } finally {
      this.release();
    }
  }

  async refresh(): Promise<void> {
    const caller = await this.identify();
    if (!this.isStopped) this.open(caller);
  }

  /** Before each event, the caller is read again and has to pass what let the subscription start. */
  async subscribe(field: string, start: () => unknown, shape: (error: unknown) => unknown): Promise<unknown> {
    // A schema transform may have put one of our wrappers inside another.
    if (this.field !== undefined) return this.run(start);
    this.field = field;
    const first = this.latest;
    const { result: source, checks } = await recordChecks(first, () => this.run(async () => start()));
    if (!isAsyncIterable(source)) return source;

    const wasKnown = first.isKnown && first.identities !== undefined;
    const wasAuthenticated = wasKnown && isAuthenticated(first.standing);
    const recheck = (caller: Caller): void => {
      if (wasKnown && (!caller.identities || (wasAuthenticated && !isAuthenticated(caller.standing)))) {
        throw denyUnauthenticated(caller, 'the login with which the subscription began');
      }
      for (const check of checks) check(caller);
    };
    const events = this.run(() => source[Symbol.asyncIterator]());
    return this.checked(events, recheck, shape);
  }

  private checked(
    events: AsyncIterator<unknown>,
    recheck: (caller: Caller) => void,
    shape: (error: unknown) => unknown,
  ): AsyncIterableIterator<unknown> {
    // Never released: only `end` ends a subscription's visit.
    this.running++;
    const done = { done: true, value: undefined } as const;
    const stop = async (): Promise<IteratorResult<unknown>> => {
      const returning = this.run(async () => events.return?.());
      // At once, since a generator that is waiting for an event returns only after it.
      this.end();
      return (await returning) ?? done;
    };
    const checked: AsyncIterableIterator<unknown> = {
      [Symbol.asyncIterator]: () => checked,
      return: stop,
      next: async () => {
        try {
          const event = await this.run(() => events.next());
          if (event.done) this.end();
          if (!this.isStopped) await this.refresh();
          if (this.isStopped) return done;
          recheck(this.latest);
          return event;
        } catch (error) {
          await stop().catch(() => {});
          throw shape(error);
        }
      },
    };
    return checked;
  }

  private open(caller: Caller): void {
    this.state = 'open';
    this.latest = caller;
    this.visit = new Visit(caller);
  }

  private end(): void {
    this.state = 'stopped';
    this.visit.end();
  }

  /** A list may hold promises. */
  private waitFor(result: unknown): void {
    if (Array.isArray(result)) return result.forEach((item) => this.waitFor(item));
    if (!(result instanceof Promise)) return;
    this.running++;
    const settle = (value?: unknown): void => {
      this.waitFor(value);
      this.release();
    };
    result.then(settle, () => settle());
  }

  /** The executor calls the next resolver within the same turn of the event loop. */
  private release(): void {
    if (--this.running > 0) return;
    this.idleCheck ??= setImmediate(() => {
      this.idleCheck = undefined;
      if (this.running > 0 || this.state !== 'open') return;
      this.state = 'idle';
      this.visit.end();
    });
  }
}

/** A copy of a request's caller, from the store and realms as they are now. It never rejects. */
async function readAgain(caller: Caller): Promise<Caller> {
  const copy = caller.copy();
  try {
    if (copy.session?.data.identities) await reload(copy);
    else if (!copy.standing.grants?.isFixed) await loadGrants(copy, copy.standing);
  } catch (error) {
    copy.fail(copy.core.outages.report('The session lookup', error));
  }
  return copy;
}

function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value;
}
