import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { Inbox } from '../../transports/support';

/** By the name of the subprotocol. `graphql-ws` is that of subscriptions-transport-ws. */
const MESSAGES = {
  'graphql-transport-ws': { start: 'subscribe', stop: 'complete', data: 'next' },
  'graphql-ws': { start: 'start', stop: 'stop', data: 'data' },
};

export type Protocol = keyof typeof MESSAGES;

export interface SocketSetup {
  headers?: Record<string, string>;
  params?: object;
  protocol?: Protocol;
}

/** Rejects if the server refuses the connection. An operation's inbox gets its results, and its errors as a result. */
export async function openSocket(port: number, { headers, params, protocol = 'graphql-transport-ws' }: SocketSetup) {
  const { start, stop, data } = MESSAGES[protocol];
  const socket = new WebSocket(`ws://127.0.0.1:${port}/graphql`, protocol, { headers });
  onTestFinished(() => socket.terminate());
  const write = (message: object) => socket.send(JSON.stringify(message));
  const control = new Inbox<string>();
  const inboxes: Inbox[] = [];
  socket.on('close', () => control.put('close'));
  socket.on('message', (text) => {
    const { type, id, payload } = JSON.parse(String(text));
    if (type === data) inboxes[id].put(payload);
    else if (type === 'error') inboxes[id].put({ errors: [payload].flat() });
    else if (type.startsWith('connection_')) control.put(type);
  });
  const init = async (payload?: object) => {
    write({ type: 'connection_init', payload });
    if ((await control.take()) !== 'connection_ack') throw new Error('The connection was refused.');
  };
  await once(socket, 'open');
  await init(params);

  const send = (query: unknown) => {
    const inbox = new Inbox();
    const id = String(inboxes.push(inbox) - 1);
    write({ type: start, id, payload: { query } });
    return Object.assign(inbox, { stop: () => write({ type: stop, id }) });
  };
  return { send, ask: (query: unknown) => send(query).take(), init, close: () => socket.close() };
}

export const codesOf = ({ errors }: any) => errors?.map(({ extensions }: any) => extensions?.code);
