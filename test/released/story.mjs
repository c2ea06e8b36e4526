// What happens in the shop while a release runs it.
import assert from 'node:assert/strict';
import { ALICE, ATTRIBUTES, PASSWORD } from './shop.mjs';

/** Gives each visitor's cookies and session handle. `extraLogins` are names that other realms know. */
export async function playStory({ port, manager }, extraLogins = []) {
  const visitors = {};

  async function send(name, path, body, { status = body ? 201 : 200, from = '203.0.113.9' } = {}) {
    const { cookies } = name ? (visitors[name] ??= { cookies: {} }) : { cookies: {} };
    const response = await fetch(`http://127.0.0.1:${port}/${path}`, {
      method: body ? 'POST' : 'GET',
      body: JSON.stringify(body),
      headers: {
        'content-type': 'application/json',
        'user-agent': 'Released/1.0',
        'x-forwarded-for': from,
        cookie: Object.entries(cookies)
          .map((pair) => pair.join('='))
          .join('; '),
      },
    });
    const text = await response.text();
    assert.equal(response.status, status, `${name} ${path}: ${text}`);
    for (const line of response.headers.getSetCookie()) {
      const [, cookie, value] = /^([^=]+)=([^;]*)/.exec(line);
      if (value) cookies[cookie] = value;
    }
    return text && JSON.parse(text);
  }
  const look = async (name) => {
    const { handle } = await send(name, 'who');
    return (visitors[name].handle = handle);
  };
  const login = async (name, username, rememberMe) => {
    await send(name, 'login', { username, rememberMe });
    return look(name);
  };
  const guess = async (username, from) => {
    for (let count = 0; count < 3; count++)
      await send(null, 'login', { username, password: 'wrong' }, { status: 401, from });
    await send(null, 'login', { username, password: PASSWORD }, { status: 429, from });
  };

  await login('alice', 'alice');
  for (const [name, value] of Object.entries(ATTRIBUTES)) await send('alice', 'attribute', { name, value });
  await login('aliceElsewhere', 'alice');
  await login('twoRealms', 'carol');
  await login('runAs', 'admin');
  await send('runAs', 'run-as', { principal: ALICE });
  await send('anonymous', 'attribute', { name: 'cart', value: [3] });

  await login('rememberMe', 'rita', true);
  visitors.remembered = { cookies: { 'shiro.remember': visitors.rememberMe.cookies['shiro.remember'] } };
  await look('remembered');

  await manager.sessions.revoke(await login('revoked', 'bob'));
  await login('allRevoked', 'gina', true);
  await manager.sessions.revokeAll('gina');
  for (const name of ['replaced', 'daveSecond', 'daveThird']) await login(name, 'dave');
  await login('loggedOut', 'hank', true);
  await send('loggedOut', 'logout', {});
  await login('shortLived', 'ivan');
  await send('shortLived', 'timeout', { timeout: 2 * 60_000 });

  await guess('erin', '2001:db8:1:2::7');
  await guess('frank', '198.51.100.1');
  await guess('frank', '198.51.100.2');

  for (const name of extraLogins) await login(name, name);
  return visitors;
}
