import type { IncomingMessage } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ShiroError } from '../../errors/shiro.error';
import type { Caller } from '../../login/caller';
import { Visit } from '../../subject/visit';
import type { ShiroRuntime } from '../shiro.runtime';
import { runMessage } from './message-caller';
import { SocketConnection } from './socket-connection';
import { closeSocket, isOpen, onClose, type Socket } from './sockets';
import { sendSocketError } from './transport-errors';

/** A gateway's client. Its hooks and messages each get a caller, and start in the order in which they came. */
export class GatewaySocket {
  private readonly connection: SocketConnection;
  private lastTurn: Promise<unknown> = Promise.resolve();
  /** `handleConnection` turned it away, so messages that came meanwhile are dropped. */
  private refused = false;

  constructor(
    private readonly runtime: ShiroRuntime,
    private readonly socket: Socket,
    upgrade: IncomingMessage | undefined,
  ) {
    this.connection = new SocketConnection(runtime, socket.request ?? upgrade ?? {}, socket.handshake?.auth);
  }

  async message(handle: () => unknown): Promise<unknown> {
    const caller = await this.nextCaller([this.socket]);
    return this.refused ? undefined : runMessage(caller, handle);
  }

  connect(hook: () => unknown): Promise<unknown> {
    const turn = this.nextCaller([this.socket, 'handleConnection']);
    const done = turn
      .then((caller) => this.whileConnected(new Visit(caller), hook))
      .catch((error: unknown) => {
        if (!(error instanceof ShiroError)) throw error;
        this.refused = true;
        sendSocketError(this.socket, error, this.runtime.web.responder.bodyOf(error), 'handleConnection');
        closeSocket(this.socket);
      });
    // Messages wait for what the hook decides at once, and no longer: it may itself be waiting for one.
    this.lastTurn = turn
      .then(() => Promise.race([done.catch(() => {}), nextTurn()]))
      .then(() => (this.refused ||= !isOpen(this.socket)));
    return done;
  }

  /** Nobody is left to tell of a denial, and on Nest 11 a rejection would end the process. */
  async disconnect(hook: () => unknown): Promise<void> {
    try {
      await new Visit(await this.nextCaller([this.socket, 'handleDisconnect'])).runToEnd(hook);
    } catch (error) {
      if (!(error instanceof ShiroError)) throw error;
      if (error.getStatus() >= 500) this.runtime.core.logger.error(`handleDisconnect failed: ${error.message}`);
    }
  }

  /** What `handleConnection` starts serves the socket, so its time runs only once that has closed. */
  private async whileConnected(visit: Visit, hook: () => unknown): Promise<unknown> {
    try {
      return await visit.run(hook);
    } finally {
      visit.leaveRunning();
      onClose(this.socket, () => visit.end());
    }
  }

  /** Lookups overlap, but are handed out in order. */
  private nextCaller(marks: readonly unknown[]): Promise<Caller> {
    const caller = this.connection.identify(marks);
    const turn = this.lastTurn.then(() => caller);
    this.lastTurn = turn;
    return turn;
  }
}
