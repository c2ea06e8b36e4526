import { inspect } from 'node:util';
import { LdapRealm, type LdapRealmOptions } from 'nestjs-shiro/ldap';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { PASSWORD } from '../support/accounts';
import { startLink } from './support/link';
import { bootLog, INVALID, logIn, OUTAGE, through } from './support/logins';
import { describeWithSlapd, GROUPS, PEOPLE, ROOT, type Slapd, startSlapd, SYSTEM } from './support/slapd';

const SOON = { timeout: 20_000 };
const BIND_RESPONSE = 0x61;
const EXTENDED_RESPONSE = 0x78;

/** A short answer to a short request. Both have the message's id in their fifth byte. */
function answerTo(request: Buffer, operation: number, code: number, text = '') {
  const result = [0x0a, 1, code, 4, 0, 4, text.length, ...Buffer.from(text)];
  const id = request[request[1] < 0x80 ? 4 : 5];
  return Buffer.from([0x30, result.length + 5, 2, 1, id, operation, result.length, ...result]);
}

describeWithSlapd('connections to a directory', () => {
  let slapd: Slapd;
  const realmOf = (options: Partial<LdapRealmOptions> = {}) =>
    new LdapRealm({ url: slapd.url, ...SYSTEM, searchBase: ROOT, ...options });
  const startTls = () => ({ startTls: true, tlsOptions: { ca: slapd.ca } });
  const BY_TEMPLATE = { userDnTemplate: `uid={0},${PEOPLE}`, systemUsername: undefined, systemPassword: undefined };

  beforeAll(async () => {
    slapd = await startSlapd();
    await slapd.addGroup('staff', await slapd.addUser('ann'));
  });
  afterAll(() => slapd.stop());

  it('bring a warning at boot when they are not encrypted, and only then', async () => {
    const { logger } = through(realmOf());
    await expect.poll(() => logger.text('warn'), SOON).toContain('Passwords go to the directory in clear');
    expect(await bootLog(realmOf(startTls()))).toBe('');
    expect(await bootLog(realmOf({ ...BY_TEMPLATE, url: slapd.secureUrl, tlsOptions: { ca: slapd.ca } }))).toBe('');
  });

  it.each(['LDAPS', 'StartTLS'])('are encrypted by %s, for a trusted certificate of that host alone', async (kind) => {
    const isLdaps = kind === 'LDAPS';
    const link = await startLink({ host: slapd.host, port: isLdaps ? slapd.securePort : slapd.port });
    const options = isLdaps ? { url: link.url.replace('ldap', 'ldaps') } : { url: link.url, startTls: true };
    const { outcome } = through(realmOf({ ...options, tlsOptions: { ca: slapd.ca } }));
    expect([await outcome('ann'), await outcome('ann', 'wrong'), await outcome('ann')]).toEqual([
      'ann',
      INVALID,
      'ann',
    ]);

    const untrusted = through(realmOf(options));
    expect(await untrusted.outcome('ann')).toBe(OUTAGE);
    expect(untrusted.logger.text('error')).toMatch(/self.signed certificate/);

    const elsewhere = await startLink({ host: slapd.host, port: isLdaps ? slapd.securePort : slapd.port }, '127.0.0.1');
    const url = isLdaps ? elsewhere.url.replace('ldap', 'ldaps') : elsewhere.url;
    const misnamed = through(realmOf({ ...options, url, tlsOptions: { ca: slapd.ca } }));
    expect(await misnamed.outcome('ann')).toBe(OUTAGE);
    expect(misnamed.logger.text('error')).toContain("does not match certificate's altnames");

    for (const secret of [PASSWORD, SYSTEM.systemPassword]) expect(link.sent.includes(secret)).toBe(false);
    await expect.poll(() => link.open.size + elsewhere.open.size, SOON).toBe(0);
  });

  it('send no password when StartTLS is refused', async () => {
    const link = await startLink(slapd);
    link.onRequest = (chunk, near) => void near.write(answerTo(chunk, EXTENDED_RESPONSE, 2));
    const { outcome, logger } = through(realmOf({ ...startTls(), url: link.url }));
    expect(await outcome('ann')).toBe(OUTAGE);
    expect(logger.text('error')).toContain('refused StartTLS');
    expect(link.sent.includes(SYSTEM.systemPassword)).toBe(false);
  });

  it('take nothing that came before StartTLS for a part of a later answer', async () => {
    const link = await startLink(slapd);
    const { outcome } = through(realmOf({ ...BY_TEMPLATE, ...startTls(), url: link.url }));
    // The start of a message, which would swallow the answer to the bind.
    link.onAnswer = (chunk) =>
      chunk[5] === EXTENDED_RESPONSE && chunk[0] === 0x30 ? Buffer.concat([chunk, Buffer.of(0x30, 0x70, 2)]) : chunk;
    expect([await outcome('ann'), await outcome('ann', 'wrong')]).toEqual(['ann', INVALID]);
  });

  it.each([false, true])('are not opened again after a drop at any step (StartTLS: %s)', async (isEncrypted) => {
    const link = await startLink(slapd);
    const realm = realmOf({ url: link.url, ...(isEncrypted && startTls()) });
    const { outcome } = through(realm);
    await expect.poll(() => link.connections > 0 && link.open.size, SOON).toBe(0);
    let drops = 0;
    for (let result = OUTAGE; result !== 'ann'; drops++) {
      let answers = 0;
      link.onAnswer = (chunk, near) => (answers++ < drops ? chunk : void near.end(chunk));
      link.connections = 0;
      result = await outcome('ann');
      expect([OUTAGE, 'ann']).toContain(result);
      expect(link.connections).toBe(1);
    }
    expect(drops).toBeGreaterThan(3);
    if (isEncrypted) expect(link.sent.includes(PASSWORD)).toBe(false);
  });

  it.each([PASSWORD, SYSTEM.systemPassword])(
    'keep a password that the server repeats out of logs and errors: %s',
    async (secret) => {
      const link = await startLink(slapd);
      link.onRequest = (chunk, near) =>
        chunk.includes(secret) ? void near.write(answerTo(chunk, BIND_RESPONSE, 51, `busy with ${secret}`)) : chunk;
      const { manager, logger } = through(realmOf({ url: link.url }));
      const error = await logIn(manager, 'ann').catch((error) => error);
      expect(error.code).toBe(OUTAGE);
      expect(logger.text('error')).toContain('busy with ***');
      expect(logger.text() + inspect(error, { depth: null })).not.toContain(secret);
    },
  );

  it('give a 503 while the directory is down, count no failure, and recover', async () => {
    const { outcome, rolesOf, realm } = through(realmOf({ groupRolesMap: { [`cn=staff,${GROUPS}`]: 'staff' } }), {
      throttle: { maxAttempts: 1 },
    });
    await slapd.server.kill();
    try {
      expect([await outcome('ann'), await outcome('ann')]).toEqual([OUTAGE, OUTAGE]);
      await expect(rolesOf('ann')).rejects.toMatchObject({ code: OUTAGE });
      expect(await bootLog(realm)).toContain('ECONNREFUSED');
      expect(await bootLog(realmOf(BY_TEMPLATE))).toContain('ECONNREFUSED');
    } finally {
      await slapd.server.start();
    }
    expect([await outcome('ann'), await rolesOf('ann')]).toEqual(['ann', ['staff']]);
  });

  it.each(['in clear', 'LDAPS', 'StartTLS'])('give a 503 while it is frozen, close, and recover: %s', async (kind) => {
    const link = await startLink({ host: slapd.host, port: kind === 'LDAPS' ? slapd.securePort : slapd.port });
    const options = {
      'in clear': { url: link.url },
      LDAPS: { url: link.url.replace('ldap', 'ldaps'), tlsOptions: { ca: slapd.ca } },
      StartTLS: { url: link.url, ...startTls() },
    }[kind];
    slapd.server.signal('SIGSTOP');
    onTestFinished(() => void slapd.server.signal('SIGCONT'));
    const realm = realmOf({ ...options, timeout: 600 });
    const impatient = through(realm, { realmTimeout: 50 });
    expect(await impatient.outcome('ann')).toBe(OUTAGE);
    expect(impatient.logger.text('error')).toMatch(/^Realm LdapRealm failed.*within 50 ms/m);
    const { outcome, logger } = through(realm);
    expect(await outcome('ann')).toBe(OUTAGE);
    expect(logger.text('error')).toMatch(/^Realm LdapRealm failed.*The directory gave no answer/m);
    await expect.poll(() => link.open.size, SOON).toBe(0);

    slapd.server.signal('SIGCONT');
    await expect.poll(() => outcome('ann'), SOON).toBe('ann');
  });

  it('are few under a flood of logins, which holds up no lookup', async () => {
    const link = await startLink(slapd);
    const groupRolesMap = { [`cn=staff,${GROUPS}`]: 'staff' };
    const { outcome, rolesOf, logger } = through(realmOf({ url: link.url, groupRolesMap, timeout: 60_000 }), {
      realmTimeout: 60_000,
    });
    await expect.poll(() => link.connections > 0 && link.open.size, SOON).toBe(0);
    link.onRequest = (chunk) => (chunk.includes('flood') ? undefined : chunk);
    const flood = Array.from({ length: 16 + 1024 }, () => outcome('flood'));
    await expect.poll(() => link.open.size, SOON).toBe(16);
    expect(await outcome('ann')).toBe(OUTAGE);
    expect(logger.text('error')).toContain('1024 calls are waiting');
    expect(await rolesOf('ann')).toEqual(['staff']);
    expect(link.mostAtOnce).toBe(17);

    link.close();
    expect(new Set(await Promise.all(flood))).toEqual(new Set([OUTAGE]));
  });

  it('serve more logins at once than there are connections', async () => {
    const { outcome } = through(realmOf({ timeout: 60_000 }), { realmTimeout: 60_000 });
    const passwords = Array.from({ length: 60 }, (_, index) => (index % 2 ? 'wrong' : PASSWORD));
    expect(await Promise.all(passwords.map((password) => outcome('ann', password)))).toEqual(
      passwords.map((password) => (password === PASSWORD ? 'ann' : INVALID)),
    );
  });
});
