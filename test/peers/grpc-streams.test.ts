import { credentials, loadPackageDefinition, Metadata, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { Controller } from '@nestjs/common';
import { Ctx, GrpcMethod, GrpcStreamCall, GrpcStreamMethod, Payload, ServerGrpc } from '@nestjs/microservices';
import { AsyncResource } from 'node:async_hooks';
import { fileURLToPath } from 'node:url';
import { RequiresRoles, SecurityUtils } from 'nestjs-shiro';
import { last, map, timer } from 'rxjs';
import { expect, it, onTestFinished, vi } from 'vitest';
import { startApp } from '../support/app';
import { bearer, freePort, KeyRealm } from '../transports/support';

const protoPath = fileURLToPath(new URL('support/streams.proto', import.meta.url));

function note() {
  try {
    return { text: SecurityUtils.getSubject().getPrincipal() };
  } catch {
    return { text: 'nobody' };
  }
}

async function serve() {
  const leftRunning: (() => { text: unknown })[] = [];
  const answer = () => (leftRunning.push(AsyncResource.bind(note)), note());
  @Controller()
  @RequiresRoles('staff')
  class Streams {
    @GrpcMethod('Streams', 'One') one() {
      return answer();
    }
    @GrpcMethod('Streams', 'Down') down() {
      return timer(1).pipe(map(answer));
    }
    @GrpcStreamMethod('Streams', 'Up') up(notes: any) {
      return notes.pipe(last(), map(answer));
    }
    @GrpcStreamMethod('Streams', 'Both') both(notes: any) {
      return notes.pipe(map(answer));
    }
    @GrpcStreamCall('Streams', 'RawUp') rawUp(@Payload() call: any, @Ctx() done: any) {
      call.resume().on('end', () => setImmediate(() => done(null, answer())));
    }
    @GrpcStreamCall('Streams', 'RawBoth') rawBoth(call: any) {
      call.on('data', () => call.write(answer())).on('end', () => call.end());
    }
  }
  const url = `127.0.0.1:${await freePort()}`;
  const rpc = (data: any, context: any) =>
    bearer((context instanceof Metadata ? context : data.metadata).get('key')[0]);
  await startApp('express', {
    controllers: [Streams],
    options: { realms: [new KeyRealm()], transports: { rpc }, backgroundTimeout: 0 },
    configure(app) {
      app.connectMicroservice({ strategy: new ServerGrpc({ url, package: 'streams', protoPath }) });
      return app.startAllMicroservices();
    },
  });
  const { streams }: any = loadPackageDefinition(loadSync(protoPath));
  const client = new streams.Streams(url, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  onTestFinished(() => client.close());

  const call = (method: string, name?: string) =>
    new Promise((resolve) => {
      const metadata = new Metadata();
      if (name) metadata.set('key', `key-${name}`);
      const done = (error: any, reply?: any) => resolve(error ? status[error.code] : reply.text);
      const { requestStream, responseStream } = client[method];
      const stream = client[method](...(requestStream ? [] : [{}]), metadata, ...(responseStream ? [] : [done]));
      if (responseStream) stream.on('data', (reply: any) => done(null, reply)).on('error', done);
      if (requestStream) setTimeout(() => stream.end({}), 30);
    });
  return { call, leftRunning };
}

it.each(['One', 'Down', 'Up', 'Both', 'RawUp', 'RawBoth'])(
  'gRPC %s keeps its subject and status, until it ends',
  async (method) => {
    const { call, leftRunning } = await serve();
    const replies = await Promise.all(['admin', 'alice', 'bob', undefined].map((name) => call(method, name)));
    expect(replies).toEqual(['admin', 'alice', 'PERMISSION_DENIED', 'UNAUTHENTICATED']);
    await vi.waitFor(() => expect(leftRunning.map((left) => left().text)).toEqual(['nobody', 'nobody']));
  },
);
