import { Controller, Get, Injectable } from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core';
import { AsyncResource } from 'node:async_hooks';
import { describe, expect, it, vi } from 'vitest';
import { startApp } from '../support/app';

const options = { requireAuthentication: true };

describe('requireAuthentication', () => {
  it('refuses a guest whose context a middleware has lost', async () => {
    @Controller()
    class Salaries {
      @Get('salaries') list() {}
    }
    const outside = new AsyncResource('pool');
    const { visitor } = await startApp('express', {
      controllers: [Salaries],
      options,
      configure: (app) => app.use((_request: any, _response: any, next: () => void) => outside.runInAsyncScope(next)),
    });
    expect(await visitor().status('/salaries')).toBe(401);
  });

  it('refuses a request that goes on with no caller', async () => {
    const handled = vi.fn();
    @Controller()
    class Late {
      @Get('late') late() {
        handled();
      }
    }
    const caught: string[] = [];
    const { visitor } = await startApp('express', {
      controllers: [Late],
      options: { requireAuthentication: true, backgroundTimeout: 0 },
      configure(app) {
        app.use((_request: any, response: any, next: any) => response.end(() => setImmediate(next)));
        app.useGlobalFilters({ catch: (error: Error) => caught.push(error.message) });
      },
    });
    await visitor().get('/late');
    await vi.waitFor(() => expect(handled.mock.calls.length + caught.length).toBe(1));
    expect([handled.mock.calls, caught]).toEqual([[], [expect.stringMatching(/lost its subject/)]]);
  });

  async function startTransport(type: string) {
    @Injectable()
    class Commands {
      run() {
        return 'done';
      }
    }
    const { app, manager } = await startApp('express', { providers: [Commands], options });
    const commands = app.get(Commands);
    const handler = app
      .get(ExternalContextCreator)
      .create(commands, commands.run, 'run', undefined, undefined, undefined, undefined, { guards: true }, type);
    return { manager, run: () => handler({}, {}, {}, { path: { prev: 'as in a GraphQL field' } }) };
  }

  it("holds on another library's transport, whatever the message holds", async () => {
    const { manager, run } = await startTransport('chat');
    await expect(run()).rejects.toThrow(/has no subject/);
    await expect(manager.createSubject().execute(run)).rejects.toMatchObject({ status: 401 });
    expect(await (await manager.subjectFor('bob')).execute(run)).toBe('done');
  });

  it("does not take a socket's message for the caller whose code delivers it", async () => {
    const { manager, run } = await startTransport('ws');
    await expect((await manager.subjectFor('admin')).execute(run)).rejects.toThrow(/has no subject/);
  });
});
