import { randomInt } from 'node:crypto';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client } from 'ldapts';
import { describe } from 'vitest';
import { PASSWORD } from '../../support/accounts';
import { Editor } from './editor';
import { findProgram, makeCertificate, run, ServerProcess } from './server-process';

export const DOMAIN = 'DC=corp,DC=example,DC=test';
export const USERS = `CN=Users,${DOMAIN}`;
const ADMIN_PASSWORD = 'Admin-secret-1';

const program = findProgram('samba');
// Samba's ports are fixed, and below 1024.
const canRun = program && existsSync('/usr/share/samba/setup/provision.ldif') && process.getuid?.() === 0;
if (!canRun) {
  process.stderr.write('Skipping the Active Directory tests: they need root, and the Samba packages in .ci/run.\n');
}

export const describeWithSamba = canRun ? describe : describe.skip;

const configOf = (folder: string, host: string) => `
[global]
netbios name = DC
realm = CORP.EXAMPLE.TEST
workgroup = OFFICE
server role = active directory domain controller
server services = ldap
interfaces = ${host}/8
bind interfaces only = yes
tls keyfile = ${folder}/key.pem
tls certfile = ${folder}/cert.pem
tls cafile =
log file = ${folder}/log
${['private dir', 'lock directory', 'state directory', 'cache directory', 'pid directory', 'binddns dir', 'ncalrpc dir']
  .map((setting) => `${setting} = ${folder}/${setting.split(' ')[0]}`)
  .join('\n')}
xattr_tdb:file = ${folder}/xattr.tdb
vfs objects = acl_xattr xattr_tdb
[sysvol]
path = ${folder}/sysvol
[netlogon]
path = ${folder}/sysvol/corp.example.test/scripts
`;

/** A new domain, OFFICE or corp.example.test, that serves LDAP alone, on a loopback address of its own. */
export async function startSamba() {
  const folder = mkdtempSync(join(tmpdir(), 'shiro-samba-'));
  const host = `127.${randomInt(1, 255)}.${randomInt(1, 255)}.${randomInt(1, 255)}`;
  const config = join(folder, 'smb.conf');
  const server = new ServerProcess([program!, '--interactive', '--model=single', `--configfile=${config}`], host, 636);
  const stop = async () => {
    await server.kill();
    rmSync(folder, { recursive: true, force: true });
  };
  try {
    const ca = await makeCertificate(folder, host);
    writeFileSync(config, configOf(folder, host));
    const provision = `domain provision --realm=CORP.EXAMPLE.TEST --domain=OFFICE --server-role=dc --dns-backend=NONE --host-name=dc --host-ip=${host} --adminpass=${ADMIN_PASSWORD}`;
    await run('samba-tool', [...provision.split(' '), `--configfile=${config}`]);
    await server.start();

    const url = `ldaps://${host}`;
    const editor = new Editor(
      () => new Client({ url, tlsOptions: { ca } }),
      `CN=Administrator,${USERS}`,
      ADMIN_PASSWORD,
    );
    await editor.set(DOMAIN, 'pwdProperties', '0');
    await editor.set(DOMAIN, 'minPwdLength', '1');
    const addUser = async (name: string, attributes: Record<string, string> = {}, cn = name) => {
      const { userAccountControl = '512', ...others } = attributes;
      const dn = await editor.add(`CN=${cn},${USERS}`, { objectClass: 'user', sAMAccountName: name, ...others });
      await editor.set(dn, 'unicodePwd', Buffer.from(`"${PASSWORD}"`, 'utf16le'));
      await editor.set(dn, 'userAccountControl', userAccountControl);
      return dn;
    };
    const addGroup = (cn: string, ...member: string[]) =>
      editor.add(`CN=${cn},${USERS}`, { objectClass: 'group', member });
    return { host, url, ca, server, editor, addUser, addGroup, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

export type Samba = Awaited<ReturnType<typeof startSamba>>;
