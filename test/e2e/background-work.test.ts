import { Controller, Get, Res } from '@nestjs/common';
import { AsyncResource } from 'node:async_hooks';
import { connect } from 'node:net';
import { SecurityUtils } from 'nestjs-shiro';
import { describe, expect, it, vi } from 'vitest';
import { PASSWORD } from '../support/accounts';
import { startApp } from '../support/app';
import { MINUTE, movableClock } from '../support/clock';

function who() {
  try {
    return SecurityUtils.getSubject().getPrincipal() ?? 'guest';
  } catch {
    return 'nobody';
  }
}

/** `left.run(task)` stands for a timer that the latest request left running. */
async function start(options = {}) {
  const left = { run: (task: () => any) => task(), response: undefined as any };
  const leave = () => void (left.run = AsyncResource.bind((task: () => any) => task()));
  @Controller()
  class Jobs {
    @Get('job') job() {
      leave();
    }
    @Get('unanswered') unanswered(@Res() response: any) {
      leave();
      left.response = response;
    }
  }
  return { left, ...(await startApp('express', { controllers: [Jobs], options })) };
}

describe('work that a request left running', () => {
  it.each(['close', 'finish'])('loses its caller when the response ends with %s alone', async (event) => {
    const clock = movableClock();
    const { left, login, port } = await start();
    const id = (await login('admin')).cookies.get('shiro.sid');
    const socket = connect(port, '127.0.0.1').on('error', () => {});
    socket.write(`GET /unanswered HTTP/1.1\r\nHost: a\r\nCookie: shiro.sid=${id}\r\n\r\n`);
    await vi.waitFor(() => expect(left.response).toBeDefined(), { interval: 2 });
    const ended = new Promise((resolve) => left.response.once(event, () => setImmediate(resolve)));
    // The second is what a serverless platform's response does.
    if (event === 'close') socket.destroy();
    else left.response.removeAllListeners('close').end();
    await ended;
    clock.advance(4 * MINUTE);
    expect(left.run(who)).toBe('admin');

    // A second ending does not start the time anew.
    left.response.emit('close');
    await new Promise(setImmediate);
    clock.advance(2 * MINUTE);
    expect(left.run(who)).toBe('nobody');
  });

  it('is a guest once the token that remembered its caller without a session has ended', async () => {
    const { left, login } = await start({ filterChain: { '/job': 'noSessionCreation', '/**': 'anon' } });
    const browser = await login('admin', { rememberMe: true });
    await browser.copy('shiro.remember').get('/job');
    expect(left.run(who)).toBe('admin');
    await browser.post('/auth/logout');
    expect(left.run(who)).toBe('guest');
  });

  it('does not refresh its way past the revocation of a login without a session', async () => {
    const { left, visitor, manager } = await start({ filterChain: { '/**': 'authcBasic' } });
    await visitor().get('/job', { authorization: `Basic ${btoa(`admin:${PASSWORD}`)}` });
    const kept = left.run(SecurityUtils.getSubject);
    await manager.sessions.revokeAll('admin');
    await kept.refresh();
    expect(left.run(who)).toBe('guest');
  });
});
