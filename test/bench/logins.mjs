import assert from 'node:assert/strict';
import { digest, PasswordService } from 'nestjs-shiro';
import { logIn, startServer } from './load.mjs';
import { median, printTable, printTarget, spread } from './support.mjs';

const ROUNDS = 5;
const SECONDS = 3;
const PARALLEL_LOGINS = 16;
const FLOOD = 1500;

async function burst(server) {
  let running = true;
  let logins = 0;
  const keepLoggingIn = async (_, user) => {
    for (; running; logins++) assert.equal((await logIn(server.url, `user${user}`)).status, 201);
  };
  const users = Promise.all(Array.from({ length: PARALLEL_LOGINS }, keepLoggingIn));
  await server.ask('watch');
  const requests = await server.load(SECONDS, 8);
  const round = { requests, logins: logins / SECONDS, p99: await server.ask('report') };
  running = false;
  await users;
  return round;
}

export async function logins() {
  const salt = 'salt';
  const sha = await digest('secret', { algorithm: 'SHA-256', iterations: 500_000, salt, encoding: 'base64' });
  const hashes = {
    argon2id: await new PasswordService().hash('secret'),
    '500,000 SHA-256 rounds': `$shiro1$SHA-256$500000$${btoa(salt)}$${sha}`,
  };
  const rows = [];
  const delays = [];
  let refused = 0;
  for (const [name, storedHash] of Object.entries(hashes)) {
    const server = await startServer({ platform: 'express', guard: 'shiro', storedHash, users: 1 });
    await server.load(3);
    const rounds = [];
    for (let round = 0; round < ROUNDS; round++) rounds.push(await burst(server));
    const [p99, requests, logins] = ['p99', 'requests', 'logins'].map((key) => rounds.map((round) => round[key]));
    rows.push([name, spread(p99, 1), spread(requests), spread(logins, 1)]);
    delays.push(median(p99));
    if (name === 'argon2id') {
      const statuses = await Promise.all(
        Array.from({ length: FLOOD }, async (_, user) => (await logIn(server.url, `flood${user}`)).status),
      );
      refused = statuses.filter((status) => status === 503).length;
      assert.equal(refused + statuses.filter((status) => status === 201).length, FLOOD);
    }
    server.stop();
  }
  printTable(
    'Guarded requests during a burst of logins',
    ['', 'event-loop delay p99, ms', 'guarded requests/s', 'logins/s'],
    rows,
  );
  console.log();
  printTarget(
    'p99 under 20 ms',
    delays.map((delay) => delay.toFixed(1)).join(' / '),
    delays.every((delay) => delay < 20),
  );
  printTarget(
    'the hashing queue refuses past its limit',
    `${refused} of ${FLOOD} logins at once got a 503`,
    refused > 0,
  );
}
