import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { describeOnDatabases } from '../support/databases';
import { Visitor } from '../support/http';
import { describeWithRedis, eventually, RedisServer } from '../support/redis';
import { grantsOf, queryFile, register, ROLE, submit, USER } from './console-client';
import { copyProject, DEMO_PASSWORD, launch, useSample } from './sample-process';

const start = useSample();
const addOrder = async (user: Visitor, item: string) => (await user.post('/api/orders', { item, quantity: 1 })).status;
const itemsOf = async (user: Visitor) => (await user.get('/api/orders')).body.rows.map(({ item }: any) => item);

describe('npm start', () => {
  it('builds and runs the sample, and prints its address and the demo accounts', { timeout: 300_000 }, async () => {
    const folder = copyProject();
    onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
    const { url, output, login } = await launch(['npm', 'start'], folder);

    expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
    expect(output()).toContain(DEMO_PASSWORD);
    expect(output()).not.toMatch(/WARN|ERROR/);
    for (const name of ['admin', 'usermanager', 'ordermanager', 'clerk', 'customer']) {
      expect(output()).toContain(`  ${name} `);
      expect(await (await login(name)).status('/')).toBe(200);
    }
    expect(existsSync(join(folder, 'sample/data/console.sqlite'))).toBe(true);
  });
});

describe("the sample's data file", () => {
  it('keeps accounts, grants, orders and rules over a restart', async () => {
    const first = await start();
    const admin = await first.login('admin');
    await register(first, 'newcomer');
    await submit(admin, `/users/${USER.sixth}`, { roles: 'order-reader' });
    await submit(admin, '/rules', { rules: '/register = noAccess' });
    await addOrder(admin, 'Kept');
    await first.stop('SIGTERM');

    const second = await start({ DATA_FILE: first.dataFile });
    const items = await itemsOf(await second.login('newcomer'));
    expect([items.length, items[0]]).toEqual([5, 'Kept']);
    expect(await second.visitor().status('/register')).toBe(403);
  });

  it('survives a kill in the middle of a save', async () => {
    const first = await start({ NODE_OPTIONS: `--require ${JSON.stringify(join(__dirname, 'die-in-save.cjs'))}` });
    const admin = await first.login('admin');
    expect(await addOrder(admin, 'Kept')).toBe(201);
    await expect(addOrder(admin, 'FATAL-ORDER')).rejects.toThrow();
    expect(await first.ended).toEqual([null, 'SIGKILL']);

    const again = await (await start({ DATA_FILE: first.dataFile })).login('admin');
    expect(await addOrder(again, 'Later')).toBe(201);
    expect((await itemsOf(again)).slice(0, 2)).toEqual(['Later', 'Kept']);
    expect(await queryFile(first.dataFile, 'PRAGMA integrity_check')).toEqual([{ integrity_check: 'ok' }]);
  });

  it('drops a change that could not be saved, and goes on', async () => {
    const { login, dataFile } = await start();
    const admin = await login('admin');
    mkdirSync(`${dataFile}.tmp`);
    expect([await addOrder(admin, 'Lost'), await addOrder(admin, 'Lost')]).toEqual([500, 500]);
    rmSync(`${dataFile}.tmp`, { recursive: true });
    expect(await addOrder(admin, 'Kept')).toBe(201);
    expect((await itemsOf(admin)).slice(0, 2)).toEqual(['Kept', 'Label printer']);
    expect(await submit(admin, `/roles/${ROLE.clerk}/delete`)).toBe('done');
    expect(await queryFile(dataFile, 'PRAGMA foreign_key_check')).toEqual([]);
  });

  it('stops the boot if it is no database', async () => {
    const { dataFile, stop } = await start();
    await stop();
    writeFileSync(dataFile, 'not a database, but somebody’s notes');
    await expect(start({ DATA_FILE: dataFile })).rejects.toThrow(/The sample did not start: .*not a database/);
  });

  it('gets an argon2id hash in place of the MD5 one at the first login', async () => {
    const { login, visitor, dataFile } = await start();
    const hash = async () =>
      (await queryFile(dataFile, "SELECT password_hash AS hash FROM shiro_user WHERE username = 'customer'"))[0].hash;
    await visitor().post('/login', { username: 'customer', password: 'wrong' });
    expect(await hash()).toMatch(/^\$shiro1\$MD5\$/);
    await login('customer');
    await eventually(async () => expect(await hash()).toMatch(/^\$argon2id\$/));
    await login('customer');
  });
});

describe('the sample under NODE_ENV=production', () => {
  const NODE_ENV = 'production';

  it('seeds nothing, and takes its first admin from the environment', async () => {
    const first = await start({ NODE_ENV });
    const env = { NODE_ENV, DATA_FILE: first.dataFile, ADMIN_PASSWORD: 'chosen by the operator' };
    expect(await queryFile(first.dataFile, 'SELECT * FROM shiro_user')).toEqual([]);
    expect(first.output()).toContain('ADMIN_PASSWORD');
    expect(first.output() + (await first.visitor().get('/login')).text).not.toContain(DEMO_PASSWORD);
    expect(await grantsOf(await register(first, 'admin'))).toEqual([]);
    await first.stop();

    await expect(start(env)).rejects.toThrow('The name “admin” is taken.');
    const second = await start({ ...env, ADMIN_USERNAME: 'operator' });
    expect(await grantsOf(await second.login('operator', env.ADMIN_PASSWORD))).toEqual(['*']);
    expect(second.output()).not.toContain(env.ADMIN_PASSWORD);
    await second.stop();

    await start({ ...env, ADMIN_USERNAME: 'another' });
    expect(await queryFile(first.dataFile, 'SELECT id FROM shiro_user')).toHaveLength(2);
  });

  it('refuses a database that has the demo accounts', async () => {
    const { dataFile, stop } = await start();
    await stop();
    await expect(start({ NODE_ENV, DATA_FILE: dataFile })).rejects.toThrow(/has the demo accounts/);
  });
});

describeWithRedis('the sample with REDIS_URL', () => {
  it('lets in whoever answers its captcha, whose code is kept there', async () => {
    const redis = await RedisServer.forTest();
    const guest = (await start({ REDIS_URL: redis.url })).visitor();
    const attempt = async (password: string, captcha?: string) =>
      (await guest.post('/login', { username: 'clerk', password, captcha })).status;
    for (const password of ['a', 'b', 'c', DEMO_PASSWORD]) expect(await attempt(password)).toBe(401);

    await guest.get('/captcha');
    const [key] = await redis.keys('shiro:*session*');
    const { code } = JSON.parse(JSON.parse(await redis.cli('GET', key)).attributes.shiroCaptcha);
    expect(await attempt(DEMO_PASSWORD, code)).toBe(200);
  });

  it('keeps its sessions there, over a restart', async () => {
    const redis = await RedisServer.forTest();
    const first = await start({ REDIS_URL: redis.url });
    const { cookies } = await first.login('clerk');
    expect(await redis.keys('shiro:*session*')).toHaveLength(1);
    await first.stop('SIGTERM');

    const second = await start({ REDIS_URL: redis.url, DATA_FILE: first.dataFile });
    const clerk = new Visitor(second.port, cookies);
    expect(await clerk.status('/api/me')).toBe(200);
    await redis.kill();
    expect([await clerk.status('/api/me'), await clerk.status('/assets/style.css')]).toEqual([503, 200]);
  });
});

describeOnDatabases('the sample with DATABASE_URL', (database) => {
  if (database.name === 'sql.js') {
    it('refuses a URL of another kind', async () => {
      await expect(start({ DATABASE_URL: 'sqlite:console.db' })).rejects.toThrow(/DATABASE_URL must start with/);
    });
    return;
  }

  it('runs as two instances that share data, sessions, grants and rules', async () => {
    const source = await database.createDataSource();
    const env = { DATABASE_URL: (source.options as { url: string }).url };
    const [a, b] = [await start(env), await start(env)];
    const admin = await a.login('admin');
    const customer = new Visitor(b.port, (await a.login('customer')).cookies);
    expect(existsSync(a.dataFile)).toBe(false);
    const [{ password_hash: hash }] = await source.query("SELECT * FROM shiro_user WHERE username = 'customer'");
    expect(hash).toMatch(/^\$argon2id\$/);

    expect(await addOrder(admin, 'Café 🪑')).toBe(201);
    expect(await itemsOf(customer)).toEqual(['Monitor arm', 'Standing desk']);
    expect(await submit(admin, `/users/${USER.customer}`, { permissions: 'order:read:5' })).toBe('done');
    expect(await itemsOf(customer)).toEqual(['Café 🪑']);
    expect((await admin.get('/api/orders/totals')).body).toEqual({ orders: 5, quantity: 50 });
    expect(await submit(admin, `/roles/${ROLE.clerk}/delete`)).toBe('done');
    for (const path of ['/users', '/users/5', '/roles', '/sessions']) expect(await admin.status(path)).toBe(200);

    const twin = { username: 'twin', password: DEMO_PASSWORD };
    const twins = await Promise.all([a, b].map(({ visitor }) => visitor().post('/api/register', twin)));
    expect(twins.map(({ status }) => status).sort()).toEqual([201, 409]);

    await submit(admin, '/rules', { rules: '/api/orders = noAccess' });
    await eventually(async () => expect(await customer.status('/api/orders')).toBe(403));

    // Each of two admins steps down at the same moment, on an instance of their own.
    await submit(admin, `/users/${USER.customer}`, { roles: 'admin' });
    const outcomes = await Promise.all([
      submit(admin, `/users/${USER.admin}`),
      submit(customer, `/users/${USER.customer}`),
    ]);
    expect(outcomes.sort()).toEqual([expect.stringMatching(/^409 That would leave no/), 'done']);

    await Promise.all([a.stop('SIGTERM'), b.stop('SIGTERM')]);
    expect(a.output() + b.output()).not.toMatch(/WARN|ERROR/);
  });
});
