import { quote } from '../../support/logger';
import { type Connection, PARALLEL_READS } from './connection';
import { dnKey } from './dn';
import { NO_ATTRIBUTES } from './entry';
import type { RoleMap } from './role-map';

/** The DNs in the options that the directory does not have. */
export async function findWrongDns(connection: Connection, bases: string[], { groups }: RoleMap): Promise<string[]> {
  const faults: string[] = [];
  for (const base of bases) {
    if (!(await connection.read(base, NO_ATTRIBUTES))) faults.push(`${quote(base)} does not exist, or cannot be read.`);
  }
  for (let at = 0; at < groups.length; at += PARALLEL_READS) {
    const checks = groups.slice(at, at + PARALLEL_READS).map(({ dn }) => checkGroup(connection, dn));
    faults.push(...(await Promise.all(checks)).flat());
  }
  return faults;
}

async function checkGroup(connection: Connection, dn: string): Promise<string[]> {
  const group = await connection.read(dn, NO_ATTRIBUTES);
  const subject = `The group ${quote(dn)} of groupRolesMap`;
  if (!group) return [`${subject} does not exist, or cannot be read.`];
  return dnKey(group.dn) === dnKey(dn) ? [] : [`${subject} gives no roles. Write it as ${quote(group.dn)}.`];
}
