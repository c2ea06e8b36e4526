import type { INestApplicationContext } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { randomUUID } from 'node:crypto';
import { ShiroRuntime } from '../../nest/shiro.runtime';
import type { WebSecurity } from '../../web/web-security';
import { impersonate, type TestUser } from './test-subject';

const HEADER = 'x-shiro-test-user';
const MAX_USERS = 10_000;

const usersByApplication = new WeakMap<WebSecurity, LRUCache<string, TestUser>>();

/**
 * Headers that make a request to `app` come from `user`: `request(server).get('/orders').set(asUser(app, user))`.
 * They hold a random ticket that only this application, in this process, knows.
 */
export function asUser(app: INestApplicationContext, user: TestUser): Record<string, string> {
  const { web } = app.get(ShiroRuntime);
  const users = usersByApplication.get(web) ?? new LRUCache<string, TestUser>({ max: MAX_USERS });
  usersByApplication.set(web, users);
  web.identify ??= (caller, { headers }) => {
    const known = users.get(String(headers[HEADER]));
    if (known) impersonate(caller, known);
  };
  const ticket = randomUUID();
  users.set(ticket, user);
  return { [HEADER]: ticket };
}
