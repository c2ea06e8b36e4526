import fastifyExpress from '@fastify/express';
import websocket from '@fastify/websocket';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import express from 'express';
import { SecurityUtils, ShiroModule } from 'nestjs-shiro';
import { once } from 'node:events';
import { expect, it, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { TableRealm } from '../support/accounts';
import { startApp } from '../support/app';
import { cookieOf } from '../transports/support';

const who = () => String(SecurityUtils.getSubject().getPrincipal() ?? 'guest');

it('runs a route of @fastify/websocket as its caller', async () => {
  const configure = async (app: any) => {
    await app.register(websocket);
    app
      .getHttpAdapter()
      .getInstance()
      .get('/socket', { websocket: true }, (socket: WebSocket) => socket.send(who()));
  };
  const { port, login } = await startApp('fastify', { configure });
  const socket = new WebSocket(`ws://127.0.0.1:${port}/socket`, { headers: cookieOf(await login('bob')) });
  onTestFinished(() => socket.terminate());
  expect(String((await once(socket, 'message'))[0])).toBe('bob');
});

it('leaves the error handlers and routers of @fastify/express what they are', async () => {
  @Module({ imports: [ShiroModule.forRoot({ realms: [new TableRealm()] })] })
  class App {}
  const adapter = new FastifyAdapter({ skipMiddie: true });
  const app: any = await NestFactory.create(App, adapter, { logger: false, forceCloseConnections: true });
  onTestFinished(() => app.close());
  await app.register(fastifyExpress);
  const fastify: any = adapter.getInstance();
  fastify.use((error: unknown, _request: unknown, response: any, next: any) =>
    response.headersSent ? next(error) : response.status(418).end(),
  );
  fastify.use(express.Router().get('/who', (_, response) => void response.send(who())));
  await app.listen(0, '127.0.0.1');
  expect(await (await fetch(`${await app.getUrl()}/who`)).text()).toBe('guest');
});
