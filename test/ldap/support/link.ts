import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

type Hook = (chunk: Buffer, near: Socket) => Buffer | undefined;

/** The network between a realm and `server`, for a test to watch or break. Closed when the test ends. */
export async function startLink(server: { host: string; port: number }, host = server.host) {
  const open = new Set<Socket>();
  const link = {
    url: '',
    open,
    connections: 0,
    mostAtOnce: 0,
    /** All that the realm has sent. */
    sent: Buffer.alloc(0),
    /** They give the bytes to pass on, if any. */
    onRequest: ((chunk) => chunk) as Hook,
    onAnswer: ((chunk) => chunk) as Hook,
    close: (): void => void (proxy.close(), open.forEach((socket) => socket.destroy())),
  };
  const proxy = createServer((near) => {
    const far = connect(server.port, server.host);
    link.connections++;
    link.mostAtOnce = Math.max(link.mostAtOnce, open.add(near).size);
    const pass = (chunk: Buffer | undefined, to: Socket) => chunk && to.write(chunk);
    near.on('data', (chunk) => {
      link.sent = Buffer.concat([link.sent, chunk]);
      pass(link.onRequest(chunk, near), far);
    });
    far.on('data', (chunk) => pass(link.onAnswer(chunk, near), near));
    near.on('error', () => {}).on('close', () => (open.delete(near), far.destroy()));
    far.on('error', () => {}).on('close', () => near.destroy());
  }).listen(0, host);
  await once(proxy, 'listening');
  onTestFinished(link.close);
  link.url = `ldap://${host}:${(proxy.address() as AddressInfo).port}`;
  return link;
}
