import type { IncomingMessage } from 'node:http';
import { isRecord } from '../../errors/option-checks';
import { runAsNobody } from '../../subject/current-caller';
import { Visit } from '../../subject/visit';
import { describeError } from '../../support/logger';
import type { Method } from '../access/class-members';
import type { ShiroRuntime } from '../shiro.runtime';
import { GraphqlOperation, OPERATION, type OperationContext } from './graphql-operation';
import { EXECUTION_HOOKS, type MercuriusHost, type MercuriusOptions } from './mercurius';
import { SocketConnection } from './socket-connection';

const CONNECTION = Symbol('nestjs-shiro connection');

/** Mercurius has one for each socket, and gives each operation a copy. */
interface SocketContext extends OperationContext {
  [CONNECTION]?: SocketConnection;
}

interface Request {
  raw: IncomingMessage;
  ws?: boolean;
}

/** These get the context of whichever subscription came last, which may have stopped long ago. */
const CONNECTION_HOOKS = ['onSubscriptionEnd', 'onSubscriptionConnectionClose', 'onSubscriptionConnectionError'];

/**
 * Mercurius upgrades inside a Fastify route, so a socket would be the upgrade request's caller for good. This takes that
 * caller away, and gives each operation, hook and callback one from the handshake.
 */
export class MercuriusSockets {
  /** Set once Mercurius has been registered with our options. */
  isInstalled = false;
  /** As they were at the upgrade: Mercurius adds to the headers whatever a client names in `connection_init`. */
  private readonly upgrades = new WeakMap<IncomingMessage, Partial<IncomingMessage>>();

  constructor(private readonly runtime: ShiroRuntime) {}

  secure<T extends MercuriusOptions>(options: T): T {
    const given = typeof options.subscription === 'object' ? options.subscription : {};
    const { verifyClient, context, onConnect, onDisconnect } = given;
    const { additionalRouteOptions: route, plugins } = options;
    const leaveRequest = (request: Request, _reply: unknown, done: () => void): void =>
      request.ws ? runAsNobody(done) : done();
    return {
      ...options,
      additionalRouteOptions: { ...route, preHandler: [route?.preHandler ?? [], leaveRequest].flat() },
      plugins: [{ plugin: async (host: MercuriusHost) => this.install(host) }, ...(plugins ?? [])],
      subscription: {
        ...given,
        verifyClient: verifyClient && this.verifying(verifyClient),
        context:
          context &&
          ((socket, request) => asHandshake(this.connect((request as Request).raw), () => context(socket, request))),
        onConnect: this.connecting(onConnect),
        onDisconnect: onDisconnect && connectionHook(onDisconnect),
      },
    };
  }

  /** As the first plugin, so before anyone else has added a hook. */
  private install({ graphql }: MercuriusHost): void {
    const addHook = graphql.addHook.bind(graphql);
    graphql.addHook = (name, hook) => {
      if (typeof hook !== 'function') return addHook(name, hook);
      addHook(name, CONNECTION_HOOKS.includes(name) ? connectionHook(hook) : operationHook(hook));
    };
    // It does nothing but start the operation, if no earlier hook has.
    for (const name of EXECUTION_HOOKS) graphql.addHook(name, () => {});
    this.isInstalled = true;
  }

  /** Also called for one operation, when a gateway passes on the payload of its own client. */
  private connecting(onConnect: Method | undefined): Method {
    const connect = (request: Request, auth: unknown): SocketConnection => this.connect(request.raw, auth);
    return async function (message) {
      const { request } = (this as { context: { request: Request } }).context;
      const connection = connect(request, (message as { payload?: unknown }).payload);
      const verdict = onConnect ? await asHandshake(connection, () => onConnect.call(this, message)) : true;
      return verdict && { ...(typeof verdict === 'object' && verdict), [CONNECTION]: connection };
    };
  }

  /** `ws` tells the two forms of `verifyClient` apart by their length. */
  private verifying(verifyClient: Method): Method {
    return (info, answer) => {
      const decide: Method = (...verdict) => runAsNobody(() => (answer as Method)(...verdict));
      const verify = (): unknown =>
        verifyClient.length === 2 ? verifyClient(info, decide) : decide(verifyClient(info));
      asHandshake(this.connect((info as { req: IncomingMessage }).req), verify).catch((error: unknown) => {
        this.runtime.core.logger.error(`subscription.verifyClient failed: ${describeError(error)}`);
        decide(false, 500);
      });
    };
  }

  private connect(request: IncomingMessage, auth?: unknown): SocketConnection {
    const { headers, url, socket } = request;
    const upgrade = this.upgrades.get(request) ?? { headers: { ...headers }, url, socket };
    this.upgrades.set(request, upgrade);
    return new SocketConnection(this.runtime, upgrade, auth);
  }
}

function operationHook(hook: Method): Method {
  const run = async (context: SocketContext, connection: SocketConnection, args: unknown[]): Promise<unknown> => {
    const operation = (context[OPERATION] ??= await GraphqlOperation.overSocket(connection));
    return operation.run(() => hook(...args));
  };
  return (...args) => {
    const context = args.find(isSocketContext);
    return context ? run(context, context[CONNECTION], args) : hook(...args);
  };
}

function connectionHook(hook: Method): Method {
  return (...args) => {
    const connection = args.find(isSocketContext)?.[CONNECTION];
    return connection ? asHandshake(connection, () => hook(...args)) : hook(...args);
  };
}

async function asHandshake(connection: SocketConnection, work: () => unknown): Promise<unknown> {
  return new Visit(await connection.identify([connection])).runToEnd(work);
}

function isSocketContext(value: unknown): value is SocketContext & { [CONNECTION]: SocketConnection } {
  return isRecord(value) && CONNECTION in value;
}
