import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { startContestant } from './support.mjs';

const SCRIPT = fileURLToPath(new URL('crowd.lua', import.meta.url));
const PARALLEL_LOGINS = 8;

const folder = mkdtempSync(join(tmpdir(), 'shiro-bench-'));
process.once('exit', () => rmSync(folder, { recursive: true }));

export function logIn(url, username) {
  const body = JSON.stringify({ username, password: 'secret' });
  return fetch(`${url}/login`, { method: 'POST', body, headers: { 'content-type': 'application/json' } });
}

/** Starts a server, logs `users` in, and checks that it lets in and turns away whom it should. */
export async function startServer({ users = 5000, ...setup }) {
  const server = await startContestant('server.contestant.mjs', JSON.stringify(setup));
  const url = server.ready;
  const cookieOf = async (name) =>
    (await logIn(url, name)).headers.get('set-cookie')?.split(';')[0] ?? `unused=${'x'.repeat(45)}`;
  const cookies = [];
  let next = 0;
  const keepLoggingIn = async () => {
    while (next < users) cookies.push(await cookieOf(`user${next++}`));
  };
  await Promise.all(Array.from({ length: PARALLEL_LOGINS }, keepLoggingIn));

  const get = (cookie) => fetch(`${url}/orders/7`, { headers: { cookie } });
  assert.deepEqual(await (await get(cookies[0])).json(), { id: 7, total: 100 });
  if (setup.guard === 'shiro' || setup.guard === 'peers') {
    assert.equal(new Set(cookies).size, users);
    assert.deepEqual([(await get('')).status, (await get(await cookieOf('mallory'))).status], [401, 403]);
  }

  const file = join(folder, new URL(url).port);
  writeFileSync(file, cookies.join('\n'));
  let sent = 0;
  const load = async (seconds, connections = 32) => {
    await server.ask('run');
    const { count, rate } = await runWrk([
      '-t1',
      `-c${connections}`,
      `-d${seconds}s`,
      '-s',
      SCRIPT,
      url,
      '--',
      file,
      sent,
    ]);
    await server.ask('stand');
    sent += count + connections;
    return rate;
  };
  return { ...server, url, cookies, load };
}

/** wrk, since a generator in JavaScript runs out of its core before Fastify does, which would flatter every ratio. */
async function runWrk(args) {
  const { stdout } = await promisify(execFile)('wrk', args).catch((error) => {
    throw error.code === 'ENOENT' ? new Error('This benchmark needs wrk on the PATH.') : error;
  });
  assert.doesNotMatch(stdout, /Non-2xx|Socket errors/);
  return {
    count: Number(/(\d+) requests in/.exec(stdout)[1]),
    rate: Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)[1]),
  };
}
