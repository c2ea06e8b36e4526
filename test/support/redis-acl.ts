import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { RedisServer } from './redis';

const manual = readFileSync(join(__dirname, '../../docs/many-instances.md'), 'utf8');
const table = manual.slice(manual.search(/^#.*\bACL\b/m));

/** The commands in the row of the manual's ACL table that starts with `title`. */
function listed(title: string): string[] {
  const row = table.split('\n').find((line) => line.startsWith(`| ${title}`))!;
  return /\| `([A-Z\\| ]+)` +\|$/.exec(row)![1].replaceAll('\\', '').split(' ');
}

export const MANUAL = {
  store: listed('`RedisStore`'),
  database: listed('A database number'),
  cluster: listed('A Cluster client'),
  cache: listed('`RedisCacheAdapter`'),
};

export const ACL_USER = { username: 'app', password: 'secret' };

/** Gives `ACL_USER` these commands on the keys under `prefix`, and nothing else. */
export async function allowOnly(server: RedisServer, commands: string[], prefix = 'shiro:') {
  const rules = ['reset', 'on', `>${ACL_USER.password}`, `~${prefix}*`, ...commands.map((name) => `+${name}`)];
  const reply = await server.cli('ACL', 'SETUSER', ACL_USER.username, ...rules);
  if (reply !== 'OK') throw new Error(reply);
}

export const aclUrlOf = ({ url }: RedisServer, database = 0) =>
  `${url.replace('//', `//${ACL_USER.username}:${ACL_USER.password}@`)}/${database}`;

/** What the server has denied, but for the CLIENT commands that clients try and do without. */
export async function denialsOf(server: RedisServer) {
  const objects = [...(await server.cli('ACL', 'LOG', 100)).matchAll(/^object\n(.*)$/gm)].map(([, name]) => name);
  return objects.filter((name) => !name.startsWith('client'));
}
