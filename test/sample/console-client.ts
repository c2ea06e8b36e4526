import { readFileSync } from 'node:fs';
import { DataSource } from 'typeorm';
import { expect } from 'vitest';
import { PAGE, type Visitor } from '../support/http';
import { DEMO_PASSWORD, type Sample } from './sample-process';

/** The ids of a freshly seeded database. */
export const USER = { admin: 1, usermanager: 2, ordermanager: 3, clerk: 4, customer: 5, sixth: 6 };
export const ROLE = { admin: 1, userManager: 2, orderManager: 3, orderReader: 4, clerk: 5, sixth: 6 };

/** Posts as a browser's form does. Gives `'done'`, or the status and the message on the page. */
export async function submit(user: Visitor, path: string, fields: Record<string, string | string[]> = {}) {
  const form: any = Object.entries(fields).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
  const { status, headers, text } = await user.send('POST', path, { headers: PAGE, form });
  if (status === 303) return 'done';
  return `${status} ${headers.location ?? /role="alert">(.*)<\/p>/.exec(text)?.[1]}`;
}

export async function grantsOf(user: Visitor) {
  const { roles, permissions } = (await user.get('/api/me')).body;
  return [...roles.sort(), ...permissions.sort()];
}

export async function register(sample: Sample, username: string) {
  expect((await sample.visitor().post('/api/register', { username, password: DEMO_PASSWORD })).status).toBe(201);
  return sample.login(username);
}

export async function queryFile(dataFile: string, sql: string) {
  const source = await new DataSource({ type: 'sqljs', database: readFileSync(dataFile) }).initialize();
  return source.query(sql).finally(() => source.destroy());
}
