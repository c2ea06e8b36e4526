import type { INestApplicationContext } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { randomUUID } from 'node:crypto';
import { ExtensionPoints } from '../../extension';
import { SecurityManager } from '../../index';
import { impersonate, type TestUser } from './test-subject';

const HEADER = 'x-shiro-test-user';
const MAX_USERS = 10_000;

const usersByApplication = new WeakMap<SecurityManager, LRUCache<string, TestUser>>();

/**
 * Headers that make a request to `app` come from `user`: `request(server).get('/orders').set(asUser(app, user))`.
 * They hold a random ticket that only this application, in this process, knows.
 */
export function asUser(app: INestApplicationContext, user: TestUser): Record<string, string> {
  const ticket = randomUUID();
  usersOf(app).set(ticket, user);
  return { [HEADER]: ticket };
}

function usersOf(app: INestApplicationContext): LRUCache<string, TestUser> {
  const manager = app.get(SecurityManager);
  const known = usersByApplication.get(manager);
  if (known) return known;
  const users = new LRUCache<string, TestUser>({ max: MAX_USERS });
  usersByApplication.set(manager, users);
  ExtensionPoints.of(app).identify((subject, { headers }) => {
    const user = users.get(String(headers[HEADER]));
    if (user) impersonate(subject, user);
  });
  return users;
}
