import { expect, it } from 'vitest';
import { MINUTE } from '../support/clock';
import type { Visitor } from '../support/http';
import { describeReleased } from './load';
import { ALICE, ATTRIBUTES, PASSWORD } from './shop.mjs';

const DAY = 24 * 60 * MINUTE;
const who = async (visitor: Visitor) => (await visitor.get('/who')).body;
const refusal = async (visitor: Visitor) => {
  const { status, body } = await visitor.get('/me');
  return [status, body?.reason];
};

describeReleased('The records', (start) => {
  it('open each session as its user, with its attributes', async () => {
    const { visitor, handleOf, problems } = await start();
    expect(await who(visitor('alice'))).toEqual({
      principals: [ALICE],
      realm: 'staff',
      authenticated: true,
      remembered: false,
      roles: ['clerk'],
      permissions: ['order:read', 'order:update:7'],
      handle: handleOf('alice'),
      attributes: ATTRIBUTES,
    });
    expect(await visitor('alice').status('/me')).toBe(200);
    expect(await who(visitor('twoRealms'))).toMatchObject({ principals: ['carol', 42], roles: ['buyer', 'partner'] });

    const guest = visitor('anonymous');
    expect(await who(guest)).toMatchObject({ principals: [], authenticated: false, attributes: { cart: [3] } });
    await guest.post('/login', { username: 'bob' });
    expect(await who(guest)).toMatchObject({ principals: ['bob'], attributes: { cart: [3] } });
    expect(problems).toEqual([]);
  });

  it('keep a run-as, which can be released', async () => {
    const admin = (await start()).visitor('runAs');
    expect(await who(admin)).toMatchObject({ principals: [ALICE], original: 'admin', roles: ['clerk'] });
    await admin.post('/release', {});
    expect(await who(admin)).toMatchObject({ principals: ['admin'], authenticated: true, roles: ['admin'] });
  });

  it('can be written to and touched, and end when the release said', async () => {
    const { visitor, clock } = await start();
    const alice = visitor('alice');
    clock.advance(20 * MINUTE);
    expect(await refusal(visitor('shortLived'))).toEqual([401, 'expired']);
    await alice.post('/attribute', { name: 'added', value: 1 });
    clock.advance(20 * MINUTE);
    expect((await who(alice)).attributes).toEqual({ ...ATTRIBUTES, added: 1 });
    expect(await refusal(visitor('aliceElsewhere'))).toEqual([401, 'expired']);
  });

  it('remember a user until the token ends', async () => {
    const { visitor, handleOf, clock } = await start();
    const remembered = { principals: ['rita'], authenticated: false, remembered: true, roles: ['reader'] };
    const token = () => visitor('rememberMe').copy('shiro.remember');
    expect(await who(visitor('remembered'))).toMatchObject({ ...remembered, handle: handleOf('remembered') });
    expect(await visitor('remembered').status('/me')).toBe(401);
    clock.advance(29 * DAY);
    expect(await who(token())).toMatchObject(remembered);
    clock.advance(2 * DAY);
    expect((await who(token())).principals).toEqual([]);
  });

  it('lose their remember-me token at a logout', async () => {
    const { visitor } = await start();
    const token = () => visitor('rememberMe').copy('shiro.remember');
    expect((await who(token())).principals).toEqual(['rita']);
    await visitor('rememberMe').post('/logout', {});
    expect((await who(token())).principals).toEqual([]);
  });

  it('stay ended, and say why', async () => {
    const { visitor } = await start();
    expect(await refusal(visitor('revoked'))).toEqual([401, 'revoked']);
    expect(await refusal(visitor('allRevoked'))).toEqual([401, 'revoked']);
    expect(await refusal(visitor('replaced'))).toEqual([401, 'replaced']);
    expect(await refusal(visitor('loggedOut'))).toEqual([401, 'expired']);
    for (const name of ['allRevoked', 'loggedOut'])
      expect((await who(visitor(name).copy('shiro.remember'))).principals).toEqual([]);
  });

  it('are listed and revoked', async () => {
    const { visitor, handleOf, manager } = await start();
    const listed = await manager.sessions.list({ id: 7 });
    expect(listed.map(({ handle }) => handle).sort()).toEqual([handleOf('alice'), handleOf('aliceElsewhere')].sort());
    expect(listed[0]).toMatchObject({
      principal: ALICE,
      realm: 'staff',
      address: '203.0.113.9',
      userAgent: 'Released/1.0',
    });

    expect(await manager.sessions.revoke(handleOf('alice'))).toBe(true);
    expect(await refusal(visitor('alice'))).toEqual([401, 'revoked']);
    expect(await visitor('aliceElsewhere').status('/me')).toBe(200);

    expect(await manager.sessions.revokeAll('rita')).toBe(2);
    for (const name of ['rememberMe', 'remembered']) expect((await who(visitor(name))).principals).toEqual([]);
  });

  it('count against maxPerUser', async () => {
    const { visitor } = await start();
    await visitor().post('/login', { username: 'dave' });
    expect(await refusal(visitor('daveSecond'))).toEqual([401, 'replaced']);
    expect(await visitor('daveThird').status('/me')).toBe(200);
  });

  it('keep a name locked out, from one network or from all', async () => {
    const { visitor } = await start();
    const login = async (username: string, from: string) =>
      (await visitor().post('/login', { username }, { 'x-forwarded-for': from })).status;
    expect(await login('erin', '2001:db8:1:2::ffff')).toBe(429);
    expect(await login('erin', '2001:db8:1:3::7')).toBe(201);
    expect(await login('frank', '198.51.100.3')).toBe(429);
  });

  it('give cached grants without asking the realm, until they are cleared', async () => {
    const { visitor, staff, asked, manager } = await start();
    staff.accounts.alice.roles = ['changed'];
    expect((await who(visitor('alice'))).roles).toEqual(['clerk']);
    expect((await who(visitor('twoRealms'))).roles).toEqual(['buyer', 'partner']);
    expect(asked.grants).toEqual([]);
    await manager.clearCachedAuthorization(ALICE);
    expect((await who(visitor('alice'))).roles).toEqual(['changed']);
  });

  it('treat a cached account as a miss', async () => {
    const { visitor, staff, asked, problems } = await start();
    staff.accounts.alice.password = 'changed';
    expect((await visitor().post('/login', { username: 'alice', password: PASSWORD })).status).toBe(401);
    expect(asked.accounts).toContain('staff:alice');
    expect((await visitor().post('/login', { username: 'alice', password: 'changed' })).status).toBe(201);
    expect(problems).toEqual([]);
  });
});
