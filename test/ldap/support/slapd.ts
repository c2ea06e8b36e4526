import { randomInt } from 'node:crypto';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client } from 'ldapts';
import { describe } from 'vitest';
import { PASSWORD } from '../../support/accounts';
import { Editor } from './editor';
import { findProgram, makeCertificate, ServerProcess } from './server-process';

export const ROOT = 'dc=example,dc=test';
export const PEOPLE = `ou=people,${ROOT}`;
export const GROUPS = `ou=groups,${ROOT}`;
export const SYSTEM = { systemUsername: `cn=reader,${ROOT}`, systemPassword: 'reader-secret' };

const program = findProgram('slapd');
if (!program) process.stderr.write("Skipping the LDAP tests: install Debian's slapd to run them.\n");

export const describeWithSlapd = program ? describe : describe.skip;

const configOf = (folder: string) => `
${['core', 'cosine', 'inetorgperson', 'nis'].map((name) => `include /etc/ldap/schema/${name}.schema`).join('\n')}
modulepath /usr/lib/ldap
moduleload back_mdb
moduleload memberof
moduleload ppolicy
TLSCertificateFile ${folder}/cert.pem
TLSCertificateKeyFile ${folder}/key.pem
# As in Active Directory, a name with an empty password binds anonymously.
allow bind_anon_dn
database mdb
suffix "${ROOT}"
rootdn "cn=root,${ROOT}"
rootpw root-secret
directory ${folder}/db
dbnosync
limits dn.exact="cn=limited,${ROOT}" size=1
access to attrs=userPassword by anonymous auth by * none
access to dn.subtree="ou=public,${ROOT}" by * read
access to dn.subtree="ou=hidden,${ROOT}" by * none
access to * by dn.one="${ROOT}" read by self read by * none
overlay memberof
overlay ppolicy
ppolicy_default "cn=policy,${ROOT}"
ppolicy_use_lockout
`;

/** An OpenLDAP server of the test's own. It has a loopback address to itself, so nothing takes its ports while it is down. */
export async function startSlapd() {
  const folder = mkdtempSync(join(tmpdir(), 'shiro-slapd-'));
  const host = `127.${randomInt(1, 255)}.${randomInt(1, 255)}.${randomInt(1, 255)}`;
  const [port, securePort] = [10_389, 10_636];
  const [url, secureUrl] = [`ldap://${host}:${port}`, `ldaps://${host}:${securePort}`];
  const ca = await makeCertificate(folder, host);
  mkdirSync(join(folder, 'db'));
  writeFileSync(join(folder, 'slapd.conf'), configOf(folder));
  const command = [program!, '-d', 'none', '-f', join(folder, 'slapd.conf'), '-h', `${url} ${secureUrl}`];
  const server = new ServerProcess(command, host, port);
  await server.start();

  const editor = new Editor(() => new Client({ url }), `cn=root,${ROOT}`, 'root-secret');
  const addPolicy = (cn: string, rules: Record<string, string> = {}) =>
    editor.add(`cn=${cn},${ROOT}`, { objectClass: ['device', 'pwdPolicy'], pwdAttribute: 'userPassword', ...rules });
  await editor.add(ROOT, { objectClass: ['dcObject', 'organization'], o: 'Example' });
  await addPolicy('policy', { pwdLockout: 'TRUE', pwdMustChange: 'TRUE' });
  for (const ou of ['people', 'groups', 'public', 'hidden']) {
    await editor.add(`ou=${ou},${ROOT}`, { objectClass: 'organizationalUnit' });
  }
  for (const cn of ['reader', 'limited']) {
    await editor.add(`cn=${cn},${ROOT}`, { objectClass: 'person', sn: cn, userPassword: SYSTEM.systemPassword });
  }

  return {
    host,
    port,
    securePort,
    url,
    secureUrl,
    ca,
    server,
    editor,
    addPolicy,
    /** `uid` is written as in a DN. Gives the DN. */
    addUser: (uid: string, attributes: Record<string, string | string[]> = {}, base = PEOPLE) =>
      editor.add(`uid=${uid},${base}`, {
        objectClass: 'inetOrgPerson',
        cn: '-',
        sn: '-',
        userPassword: PASSWORD,
        ...attributes,
      }),
    addGroup: (cn: string, ...member: string[]) =>
      editor.add(`cn=${cn},${GROUPS}`, { objectClass: 'groupOfNames', member }),
    async stop() {
      await server.kill();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

export type Slapd = Awaited<ReturnType<typeof startSlapd>>;
