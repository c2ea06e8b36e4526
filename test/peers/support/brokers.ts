import {
  ClientGrpcProxy,
  ClientProxyFactory,
  ServerGrpc,
  ServerMqtt,
  ServerNats,
  ServerRedis,
  ServerRMQ,
  ServerTCP,
  Transport,
} from '@nestjs/microservices';
import { randomBytes } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { from, type Observable } from 'rxjs';
import { describe, onTestFinished } from 'vitest';
import { freePort } from '../../transports/support';

/** A client that has not connected yet, and how to have its service echo a text. */
export interface Link {
  client: any;
  echo(text: string): Observable<{ text: string }>;
}

type Answer = (message: { text: string }) => Promise<{ text: string }>;
type StartService = (answer: Answer) => Promise<Link>;

const local = async () => ({ host: '127.0.0.1', port: await freePort() });

const TRANSPORTS = [
  { name: 'TCP', start: (answer: Answer) => local().then((at) => startProxy(ServerTCP, Transport.TCP, at, answer)) },
  { name: 'gRPC', start: startGrpc },
  {
    name: 'NATS',
    variable: 'TEST_NATS_URL',
    start: (answer: Answer, url: string) => startProxy(ServerNats, Transport.NATS, { servers: [url] }, answer),
  },
  {
    name: 'MQTT',
    variable: 'TEST_MQTT_URL',
    start: (answer: Answer, url: string) => startProxy(ServerMqtt, Transport.MQTT, { url }, answer),
  },
  {
    name: 'RabbitMQ',
    variable: 'TEST_RABBITMQ_URL',
    start(answer: Answer, url: string) {
      const options = { urls: [url], queue: uniqueName(), queueOptions: { durable: false, autoDelete: true } };
      return startProxy(ServerRMQ, Transport.RMQ, options, answer);
    },
  },
  {
    name: 'Redis',
    variable: 'TEST_REDIS_URL',
    start(answer: Answer, url: string) {
      const { hostname: host, port, password } = new URL(url);
      return startProxy(ServerRedis, Transport.REDIS, { host, port: Number(port || 6379), password }, answer);
    },
  },
];

/** Runs a suite on TCP and gRPC, and on each broker whose URL is in the environment. */
export function describeOnTransports(title: string, suite: (startService: StartService) => void): void {
  for (const { name, variable, start } of TRANSPORTS) {
    const url = variable && process.env[variable];
    const skipped = variable !== undefined && !url;
    if (skipped) process.stderr.write(`Skipping the ${name} transport's tests: set ${variable} to run them.\n`);
    (skipped ? describe.skip : describe)(`${title} on ${name}`, () => suite((answer) => start(answer, url!)));
  }
}

function uniqueName() {
  return `shiro_test_${randomBytes(8).toString('hex')}`;
}

async function listen(server: any, client: any) {
  // Last in, first out.
  onTestFinished(() => server.close());
  onTestFinished(() => client.close());
  await new Promise<void>((resolve, reject) => server.listen((error: unknown) => (error ? reject(error) : resolve())));
}

async function startProxy(Server: any, transport: any, options: object, answer: Answer): Promise<Link> {
  const pattern = uniqueName();
  const server = new Server(options);
  server.addHandler(pattern, async (message: any) => from(answer(message)));
  const client: any = ClientProxyFactory.create({ transport, options });
  await listen(server, client);
  return { client, echo: (text) => client.send(pattern, { text }) };
}

async function startGrpc(answer: Answer): Promise<Link> {
  const protoPath = fileURLToPath(new URL('echo.proto', import.meta.url));
  const options = { url: `127.0.0.1:${await freePort()}`, package: 'echo', protoPath };
  const server = new ServerGrpc(options);
  server.addHandler({ service: 'Echo', rpc: 'Say', streaming: 'no_stream' }, answer);
  const client = new ClientGrpcProxy(options);
  await listen(server, client);
  let service: any;
  return { client, echo: (text) => (service ??= client.getService('Echo')).say({ text }) };
}
