import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { startContestant } from './support.mjs';

export function logIn(url, username) {
  const body = JSON.stringify({ username, password: 'secret' });
  return fetch(`${url}/login`, { method: 'POST', body, headers: { 'content-type': 'application/json' } });
}

/** Starts a server, and checks that it lets in and turns away whom it should. */
export async function startServer(setup) {
  const server = await startContestant('server.contestant.mjs', JSON.stringify(setup));
  const url = server.ready;
  const cookieOf = async (name) =>
    (await logIn(url, name)).headers.get('set-cookie')?.split(';')[0] ?? `unused=${'x'.repeat(45)}`;
  const get = (cookie) => fetch(`${url}/orders/7`, { headers: { cookie } });
  const cookie = await cookieOf('ann');
  assert.deepEqual(await (await get(cookie)).json(), { id: 7, total: 100 });
  if (setup.guard === 'shiro' || setup.guard === 'peers')
    assert.deepEqual([(await get('')).status, (await get(await cookieOf('mallory'))).status], [401, 403]);
  return {
    ...server,
    url,
    load: (seconds, connections = 32) => requestsPerSecond(`${url}/orders/7`, cookie, seconds, connections),
  };
}

/** wrk, since a generator in JavaScript runs out of its core before Fastify does, which would flatter every ratio. */
async function requestsPerSecond(url, cookie, seconds, connections) {
  const { stdout } = await promisify(execFile)('wrk', [
    '-t1',
    `-c${connections}`,
    `-d${seconds}s`,
    '-H',
    `Cookie: ${cookie}`,
    url,
  ]).catch((error) => {
    throw error.code === 'ENOENT' ? new Error('This benchmark needs wrk on the PATH.') : error;
  });
  assert.doesNotMatch(stdout, /Non-2xx|Socket errors/);
  return Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)[1]);
}
