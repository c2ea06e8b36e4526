import assert from 'node:assert/strict';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { SecurityManager, SimpleCredentialsMatcher, UsernamePasswordToken } from 'nestjs-shiro';
import { heapMegabytes, longestPause, serve } from './support.mjs';

const USERS = 10_000;
const SESSIONS = 100_000;
const TIMEOUT = 20_000;
const USER_AGENT =
  'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36';

const realm = {
  name: 'bench',
  credentialsMatcher: new SimpleCredentialsMatcher(),
  supports: () => true,
  doGetAuthenticationInfo: ({ username }) => ({ principal: username, credentials: 'secret' }),
  doGetAuthorizationInfo: (name) => ({
    roles: ['staff'],
    permissions: ['order:read', 'order:create', `profile:*:${name}`],
  }),
};

serve('ready', async () => {
  const manager = new SecurityManager({ realms: [realm], session: { timeout: TIMEOUT }, cache: { ttl: TIMEOUT } });
  let ended = 0;
  manager.on('sessionEnd', () => ended++);
  const start = heapMegabytes();
  const filling = await longestPause(async () => {
    for (let index = 0; index < SESSIONS; index++) {
      const subject = manager.createSubject({ address: `10.0.${index % 250}.${index % 200}`, userAgent: USER_AGENT });
      await subject.login(new UsernamePasswordToken(`user${index % USERS}`, 'secret'));
      await subject.refresh();
      if (index % 10 === 0) await setImmediate();
    }
  });
  assert.deepEqual([ended, (await manager.sessions.list('user0')).length], [0, SESSIONS / USERS]);
  const full = heapMegabytes() - start;
  // Nothing asks for them again: the sweeps alone, every 30 s, have to free them.
  const expiring = await longestPause(() => setTimeout(TIMEOUT + 33_000));
  assert.equal(ended, SESSIONS);
  return { full, after: heapMegabytes() - start, pause: Math.max(filling, expiring) };
});
