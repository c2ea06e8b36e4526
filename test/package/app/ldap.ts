import assert from 'node:assert/strict';
import { type AddressInfo, createServer } from 'node:net';
import { SecurityManager, UsernamePasswordToken } from 'nestjs-shiro';
import { ActiveDirectoryRealm, LdapRealm } from 'nestjs-shiro/ldap';

/** "Invalid credentials", in answer to the first message that a client sends. */
const REFUSED_BIND = Buffer.from('300c02010261070a013104000400', 'hex');

/** Both realms load, and speak through the application's own ldapts. */
export async function useLdap(): Promise<void> {
  const binds: string[] = [];
  const server = createServer((socket) => {
    socket.on('error', () => {});
    socket.once('data', (request) => {
      if (request.includes('secret')) binds.push(/uid=ann,dc=test|ann@test/.exec(String(request))![0]);
      socket.end(REFUSED_BIND);
    });
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const url = `ldap://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const manager = new SecurityManager({
    realms: [
      new LdapRealm({ url, userDnTemplate: 'uid={0},dc=test' }),
      new ActiveDirectoryRealm({ url, searchBase: 'dc=test' }),
    ],
    logger: { error() {}, warn() {}, log() {}, debug() {} },
  });
  try {
    const login = manager.createSubject().login(new UsernamePasswordToken('ann', 'secret'));
    await assert.rejects(login, { code: 'INVALID_CREDENTIALS' });
    assert.equal(binds.join(' '), 'uid=ann,dc=test ann@test');
  } finally {
    await manager.close();
    server.close();
  }
}
