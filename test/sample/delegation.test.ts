import { describe, expect, it } from 'vitest';
import type { Visitor } from '../support/http';
import { grantsOf, register, ROLE, submit, USER } from './console-client';
import { DEMO_PASSWORD, useSample } from './sample-process';

const start = useSample();
const HOLDS_MORE = /^403 “\w+” holds something that you do not/;
const MANAGER = { roles: ['user-manager', 'order-reader'] };

async function setUp() {
  const sample = await start();
  const [admin, manager, customer] = await Promise.all(
    ['admin', 'usermanager', 'customer'].map((name) => sample.login(name)),
  );
  return { ...sample, admin, manager, customer };
}

const nameOf = async (user: Visitor) => (await user.get('/api/me')).body.username;

async function handleOf(viewer: Visitor, userId: number) {
  const { text } = await viewer.get('/sessions');
  return new RegExp(`name="userId" value="${userId}">\\s*<input[^>]*value="([^"]+)"`).exec(text)?.[1];
}

describe('a manager in the sample', () => {
  it('gives what they hold, and nothing more, to anyone or to themselves', async () => {
    const { manager, customer } = await setUp();
    const before = await grantsOf(manager);
    for (const id of [USER.customer, USER.usermanager]) {
      for (const roles of ['admin', 'clerk', ['order-reader', 'order-manager']]) {
        expect(await submit(manager, `/users/${id}`, { roles })).toMatch(/^403 You do not hold the role/);
      }
      const wider = ['*', '*:read', 'order', 'order:*', 'order:*:1', 'order:read,update:1', 'order:read\nORDER:CREATE'];
      for (const permissions of wider) {
        expect(await submit(manager, `/users/${id}`, { permissions })).toMatch(/^403 You do not hold the permission/);
      }
    }
    const malformed = ['order:', 'order::1', 'order:read,', 'order:read,*', 'order:read\r*', 'order:read:{id}', 'a\0'];
    for (const permissions of malformed) {
      expect(await submit(manager, `/users/${USER.customer}`, { permissions })).not.toBe('done');
    }
    expect(await submit(manager, `/users/${USER.customer}`, { roles: 'ADMIN' })).toMatch(/^400 There is no role/);
    expect(await submit(manager, `/users/${USER.customer}`, { permissions: ['order:read', '*'] })).toMatch(/^400/);
    expect(await grantsOf(customer)).toEqual(['order:read:1,2']);
    expect(await grantsOf(manager)).toEqual(before);

    const held = { roles: 'order-reader', permissions: 'user:read' };
    expect(await submit(manager, `/users/${USER.customer}`, held)).toBe('done');
    expect(await grantsOf(customer)).toEqual(['order-reader', 'order:read', 'user:read']);
  });

  it('gets no further through a role', async () => {
    const { admin, manager, login } = await setUp();
    const edit = (id: number, permissions: string) => submit(manager, `/roles/${id}`, { permissions });
    expect(await edit(ROLE.orderReader, 'order:*')).toMatch(/^403 You do not hold the permission/);
    expect(await submit(manager, '/roles/new', { name: 'root', permissions: '*' })).toMatch(/^403/);
    expect(await edit(ROLE.admin, '')).toMatch(/^403 You do not hold the role/);
    expect(await submit(manager, `/roles/${ROLE.clerk}/delete`)).toMatch(/^403 You do not hold the role/);

    // A rule or decorator may ask for a role by name, so making an empty role is no licence to hand it out.
    expect(await submit(manager, '/roles/new', { name: 'finance' })).toBe('done');
    expect(await submit(manager, `/users/${USER.customer}`, { roles: 'finance' })).toMatch(/^403/);
    expect(await submit(manager, '/roles/new', { name: 'a,admin' })).toMatch(/^400/);

    expect(await submit(admin, `/users/${USER.clerk}`, { roles: ['clerk', 'order-reader'] })).toBe('done');
    expect(await edit(ROLE.orderReader, 'order:read:1')).toMatch(HOLDS_MORE);
    expect(await submit(manager, `/roles/${ROLE.orderReader}/delete`)).toMatch(HOLDS_MORE);
    expect(await edit(ROLE.orderReader, 'order:read\nrole:read')).toBe('done');
    expect(await grantsOf(await login('clerk'))).toEqual([
      ...['clerk', 'order-reader'],
      ...['order:create', 'order:read', 'role:read'],
    ]);
  });

  it('cannot touch anyone who holds more, locked or not', async () => {
    const { admin, manager, login } = await setUp();
    const clerk = await login('clerk');
    expect(await submit(admin, `/users/${USER.ordermanager}/lock`)).toBe('done');
    for (const id of [USER.admin, USER.ordermanager, USER.clerk]) {
      for (const action of ['', '/lock', '/unlock', '/run-as']) {
        expect(await submit(manager, `/users/${id}${action}`)).toMatch(HOLDS_MORE);
      }
    }
    expect(await grantsOf(admin)).toEqual(['admin', '*']);
    expect(await grantsOf(clerk)).toEqual(['clerk', 'order:create']);
  });

  it('ends only the sessions of those within reach', async () => {
    const { admin, manager, customer, login } = await setUp();
    const clerk = await login('clerk');
    const end = (userId: number, handle = '') => submit(manager, '/sessions/end', { userId: `${userId}`, handle });
    const handle = await handleOf(admin, USER.clerk);

    expect(handle).toBeDefined();
    expect(await handleOf(manager, USER.clerk)).toBeUndefined();
    expect(await end(USER.clerk, handle)).toMatch(HOLDS_MORE);
    expect(await end(USER.customer, handle)).toMatch(/^404 .* has no such session/);
    expect(await end(USER.customer, await handleOf(manager, USER.customer))).toBe('done');
    expect([await clerk.status('/api/me'), await customer.status('/api/me')]).toEqual([200, 401]);
  });

  it('runs as a weaker user for just as long as that holds', async () => {
    const { admin, manager } = await setUp();
    const runAs = async () => {
      expect(await submit(manager, `/users/${USER.customer}/run-as`)).toBe('done');
      expect(await nameOf(manager)).toBe('customer');
    };
    await runAs();
    expect(await manager.status('/users')).toBe(403);
    const passwords = { current: DEMO_PASSWORD, password: 'taken over', repeat: 'taken over' };
    expect(await submit(manager, '/password', passwords)).toMatch(/^403 Only its owner/);

    await submit(admin, `/users/${USER.customer}`, { roles: 'admin' });
    expect(await manager.status('/docs-json')).toBe(403);
    expect(await nameOf(manager)).toBe('usermanager');

    await submit(admin, `/users/${USER.customer}`, MANAGER);
    await runAs();
    expect(await submit(manager, `/users/${USER.usermanager}/run-as`)).toMatch(/^409 Return to your own/);
    expect(await submit(manager, `/users/${USER.usermanager}/lock`)).toMatch(/^409 You cannot lock/);
    await submit(admin, `/users/${USER.usermanager}`, { roles: 'order-reader' });
    expect(await manager.status('/users')).toBe(403);
    expect(await nameOf(manager)).toBe('usermanager');
  });

  it('manages nothing while only remembered', async () => {
    const { login } = await start();
    const remembered = (await login('admin', DEMO_PASSWORD, { rememberMe: true })).copy('shiro.remember');
    expect(await remembered.status('/api/orders/1')).toBe(200);
    for (const path of ['/users', '/roles', '/sessions', '/rules', '/password']) {
      expect(await remembered.status(path)).toBe(401);
    }
  });

  it('writes no URL rule', async () => {
    const { manager } = await setUp();
    expect(await submit(manager, '/rules', { rules: '/docs*/** = anon' })).toBe('302 /denied');
    expect(await manager.status('/docs-json')).toBe(403);
  });
});

describe('an admin in the sample', () => {
  it('cannot remove the last admin', async () => {
    const sample = await setUp();
    const { admin } = sample;
    const noAdmin = '409 That would leave no unlocked account that holds *.';
    expect(await submit(admin, `/users/${USER.admin}`)).toBe(noAdmin);
    expect(await submit(admin, `/roles/${ROLE.admin}`, { permissions: 'user:*' })).toBe(noAdmin);
    expect(await submit(admin, `/roles/${ROLE.admin}/delete`)).toBe(noAdmin);
    expect(await submit(admin, `/users/${USER.admin}/lock`)).toMatch(/^409/);
    expect(await grantsOf(admin)).toEqual(['admin', '*']);

    const second = await register(sample, 'second');
    expect(await submit(admin, `/users/${USER.sixth}`, { permissions: '*' })).toBe('done');
    const outcomes = await Promise.all([
      submit(admin, `/users/${USER.sixth}/lock`),
      submit(second, `/users/${USER.admin}/lock`),
    ]);
    expect(outcomes.filter((outcome) => outcome === 'done')).toHaveLength(1);
  });

  it('changes URL rules, which hold at once and open no decorated route', async () => {
    const { admin, customer, visitor } = await setUp();
    expect(await submit(admin, '/rules', { rules: '/api/orders/** = roles[clerk]\r\n/**/register = noAccess' })).toBe(
      'done',
    );
    expect([await customer.status('/api/orders/1'), await visitor().status('/register')]).toEqual([403, 403]);
    expect(await submit(admin, '/rules', { rules: '/** = anon' })).toBe('done');
    expect([await customer.status('/api/orders/1'), await visitor().status('/users')]).toEqual([200, 401]);
  });

  it('cannot save a rule that is wrong or fixed', async () => {
    const { admin, customer } = await setUp();
    for (const rule of ['/a', 'a = anon', '/a = nosuch', '/a = perms[', '/a\0 = anon', '/LOGIN/ = noAccess']) {
      expect(await submit(admin, '/rules', { rules: `/api/** = noAccess\n${rule}` })).toMatch(/^400 Line 2: /);
    }
    expect(await customer.status('/api/me')).toBe(200);
  });

  it('can log in and undo any rule', async () => {
    const { login, customer } = await setUp();
    for (const filters of ['noAccess', 'roles[nobody]', 'ssl', 'port[1]', 'logout[GET, POST]']) {
      expect(await submit(await login('admin'), '/rules', { rules: `/** = ${filters}` })).toBe('done');
      expect(await customer.status('/api/me')).not.toBe(200);
      const admin = await login('admin');
      for (const path of ['/', '/rules', '/captcha', '/assets/style.css']) expect(await admin.status(path)).toBe(200);
      expect(await submit(admin, '/rules', { rules: '' })).toBe('done');
      expect(await admin.status('/users')).toBe(200);
    }
  });
});
