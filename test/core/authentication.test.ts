import { inspect } from 'node:util';
import {
  AllowAllCredentialsMatcher,
  BearerToken,
  ConfigurationError,
  CryptoError,
  digest,
  DisabledAccountError,
  ExcessiveAttemptsError,
  ExpiredCredentialsError,
  HashedCredentialsMatcher,
  IncorrectCredentialsError,
  LockedAccountError,
  PasswordMatcher,
  PasswordService,
  SecurityManager,
  SecurityUnavailableError,
  SimpleAccountRealm,
  UnknownAccountError,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { describe, expect, it, vi } from 'vitest';
import { PASSWORD, TableRealm, tokenOf } from '../support/accounts';
import { MINUTE, movableClock } from '../support/clock';
import { recordingLogger } from '../support/logger';
import { loggedIn, managerOf } from '../support/manager';

const wrong = (name: string) => new UsernamePasswordToken(name, 'wrong');
const failureOf = (manager: SecurityManager, token: any, address?: string) =>
  manager
    .createSubject({ address })
    .login(token)
    .then(
      () => undefined,
      (error) => error,
    );

describe('login', () => {
  it('makes a guest a user, and logout a guest again', async () => {
    const subject = managerOf().createSubject();
    expect([subject.getPrincipal(), subject.getPrincipals(), subject.isAuthenticated()]).toEqual([
      undefined,
      [],
      false,
    ]);
    await subject.login(tokenOf('alice'));
    expect([subject.getPrincipal(), subject.isAuthenticated(), subject.isRemembered()]).toEqual(['alice', true, false]);
    await subject.logout();
    expect([subject.getPrincipal(), subject.hasRole('staff')]).toEqual([undefined, false]);
  });

  it('tells a client the same of an unknown name and a wrong password', async () => {
    const manager = managerOf();
    const [unknown, incorrect] = [
      await failureOf(manager, tokenOf('nobody')),
      await failureOf(manager, wrong('alice')),
    ];
    expect(unknown).toBeInstanceOf(UnknownAccountError);
    expect(incorrect).toBeInstanceOf(IncorrectCredentialsError);
    expect(unknown.getResponse()).toEqual(incorrect.getResponse());
  });

  it('leaves a user as they were when a second login fails', async () => {
    const subject = await loggedIn(managerOf(), 'alice');
    await expect(subject.login(wrong('admin'))).rejects.toThrow(IncorrectCredentialsError);
    expect([subject.getPrincipal(), subject.hasRole('admin')]).toEqual(['alice', false]);
  });

  it.each([
    ['locked', LockedAccountError, 'ACCOUNT_LOCKED'],
    ['disabled', DisabledAccountError, 'ACCOUNT_DISABLED'],
    ['credentialsExpired', ExpiredCredentialsError, 'CREDENTIALS_EXPIRED'],
  ])('tells of %s only after the right password', async (flag, type, code) => {
    const manager = managerOf({ realms: [new TableRealm({ eve: { [flag]: true } })] });
    const error = await failureOf(manager, tokenOf('eve'));
    expect(error).toBeInstanceOf(type);
    expect(error.getResponse()).toMatchObject({ statusCode: 403, code });
    expect(await failureOf(manager, wrong('eve'))).toBeInstanceOf(IncorrectCredentialsError);
  });

  it.each([
    [undefined, 'x'],
    ['', 'x'],
    [{ $ne: null }, 'x'],
    [['alice'], PASSWORD],
    ['a'.repeat(257), 'x'],
    ['alice\0', PASSWORD],
    ['alice', undefined],
    ['alice', ''],
    ['alice', 123],
    ['alice', [PASSWORD]],
    ['alice', 'x'.repeat(1025)],
  ])('refuses malformed input %# before any realm', async (username: any, password: any) => {
    const realm = new TableRealm();
    const error = await failureOf(managerOf({ realms: [realm] }), new UsernamePasswordToken(username, password));
    expect([error.getStatus(), error.code, realm.calls.authentication]).toEqual([401, 'INVALID_CREDENTIALS', 0]);
  });

  it('spends a match on an unknown account', async () => {
    const realm = new TableRealm();
    realm.credentialsMatcher = { matches: () => true, simulateMatch: vi.fn() };
    expect(await failureOf(managerOf({ realms: [realm] }), tokenOf('nobody'))).toBeInstanceOf(UnknownAccountError);
    expect(realm.credentialsMatcher.simulateMatch).toHaveBeenCalledOnce();
  });

  it('takes nothing but true from a matcher', async () => {
    const realm = new TableRealm();
    realm.credentialsMatcher = { matches: () => 'false' };
    expect(await failureOf(managerOf({ realms: [realm] }), tokenOf('alice'))).toBeInstanceOf(IncorrectCredentialsError);
  });

  it('never compares a stored value of no known format as plain text', async () => {
    const realm = new TableRealm();
    realm.credentialsMatcher = new PasswordMatcher();
    expect(await failureOf(managerOf({ realms: [realm] }), tokenOf('alice'))).toBeInstanceOf(CryptoError);
  });

  it('reports a realm that hangs as an outage', async () => {
    const realm = new TableRealm();
    realm.doGetAuthenticationInfo = () => new Promise(() => {});
    expect(await failureOf(managerOf({ realms: [realm], realmTimeout: 20 }), tokenOf('alice'))).toBeInstanceOf(
      SecurityUnavailableError,
    );
  });

  it.each([[null], [''], [{ name: 'no id' }], [NaN], [{ id: 1, blob: 'x'.repeat(5000) }]])(
    'refuses the principal %#',
    async (principal) => {
      const error = await failureOf(managerOf({ realms: [new TableRealm({ eve: { principal } })] }), tokenOf('eve'));
      expect(error).toBeInstanceOf(ConfigurationError);
      expect(error.message).toMatch(/Realm table: a principal must be/);
    },
  );

  it('hands a realm a fresh argon2id hash after a login on a weaker one, and logs in though that fails', async () => {
    const recipe = { algorithm: 'MD5', iterations: 2 };
    const realm: any = new TableRealm({ old: { credentials: await digest(PASSWORD, recipe) } });
    realm.credentialsMatcher = new HashedCredentialsMatcher(recipe);
    const manager = managerOf({ realms: [realm] });
    realm.upgradeCredentials = vi.fn().mockRejectedValueOnce(new Error('read only'));
    await failureOf(manager, wrong('old'));
    expect(realm.upgradeCredentials).not.toHaveBeenCalled();
    await loggedIn(manager, 'old');

    const [principal, hash] = realm.upgradeCredentials.mock.calls[0];
    expect([principal, hash.split('$')[1], await new PasswordService().verify(PASSWORD, hash)]).toEqual([
      'old',
      'argon2id',
      true,
    ]);
    realm.accounts.old.credentials = hash;
    await loggedIn(manager, 'old');
    expect(realm.upgradeCredentials).toHaveBeenCalledOnce();
  });
});

describe('several realms', () => {
  const pair = () => [
    new TableRealm({ ann: { roles: ['a'] }, one: {} }, 'first'),
    new TableRealm({ ann: { principal: 'ann', roles: ['b'] }, two: {} }, 'second'),
  ];

  it('joins all that accept, by default', async () => {
    const manager = managerOf({ realms: pair() });
    const ann = await loggedIn(manager, 'ann');
    expect([ann.getPrincipals(), ann.hasRoles(['a', 'b'])]).toEqual([
      ['ann', 'ann'],
      [true, true],
    ]);
    expect((await loggedIn(manager, 'two')).getRealmName()).toBe('second');
  });

  it('stops at the first with firstSuccessful', async () => {
    const realms = pair();
    const ann = await loggedIn(managerOf({ realms, authenticationStrategy: 'firstSuccessful' }), 'ann');
    expect([ann.hasRoles(['a', 'b']), realms[1].calls.authentication]).toEqual([[true, false], 0]);
  });

  it('needs every one with allSuccessful', async () => {
    const manager = managerOf({ realms: pair(), authenticationStrategy: 'allSuccessful' });
    expect((await loggedIn(manager, 'ann')).getPrincipals()).toHaveLength(2);
    expect(await failureOf(manager, tokenOf('one'))).toBeInstanceOf(UnknownAccountError);
    expect(await failureOf(manager, new BearerToken('no realm takes this'))).toBeInstanceOf(UnknownAccountError);
  });

  it('lets a custom strategy choose, but not let in what no realm accepted', async () => {
    const select = async (attempts: any[]) => (await attempts[1].succeeds(), attempts.toReversed());
    const manager = managerOf({ realms: pair(), authenticationStrategy: { select } });
    expect((await loggedIn(manager, 'ann')).hasRoles(['a', 'b'])).toEqual([false, true]);
    expect(await failureOf(manager, wrong('ann'))).toBeInstanceOf(IncorrectCredentialsError);
  });

  it('asks only the realms that support the token', async () => {
    const passwords = new TableRealm();
    const bearer = {
      name: 'bearer',
      credentialsMatcher: new AllowAllCredentialsMatcher(),
      supports: (token: unknown) => token instanceof BearerToken,
      doGetAuthenticationInfo: (token: BearerToken) => (token.token === 'good' ? { principal: 7 } : null),
      doGetAuthorizationInfo: () => ({ roles: ['api'] }),
    };
    const subject = managerOf({ realms: [passwords, bearer] }).createSubject();
    await expect(subject.login(new BearerToken('bad'))).rejects.toThrow(UnknownAccountError);
    await subject.login(new BearerToken('good'));
    expect([subject.getPrincipal(), subject.hasRole('api'), passwords.calls]).toEqual([
      7,
      true,
      { authentication: 0, authorization: 0 },
    ]);
  });

  it.each([
    [0, 1],
    [1, 0],
  ])('reports the most telling error, from realm %i', async (telling, other) => {
    const realms = pair();
    const manager = managerOf({ realms });
    realms[other].accounts.ann.credentials = 'another';
    realms[telling].accounts.ann.locked = true;
    expect(await failureOf(manager, tokenOf('ann'))).toBeInstanceOf(LockedAccountError);
    realms[telling].down = true;
    expect(await failureOf(manager, tokenOf('ann'))).toBeInstanceOf(SecurityUnavailableError);
  });

  it("does not give one realm's admin the grants of another's, unless that realm opts in", async () => {
    const staff: any = new TableRealm({ admin: { credentials: 'another', roles: ['root'] } }, 'staff');
    const realms = [staff, new TableRealm({ admin: {} }, 'customers')];
    expect((await loggedIn(managerOf({ realms }), 'admin')).hasRole('root')).toBe(false);
    staff.authorizesOtherRealms = true;
    expect((await loggedIn(managerOf({ realms }), 'admin')).hasRole('root')).toBe(true);
  });

  it('keeps two unnamed realms of one class apart', async () => {
    const logger = recordingLogger();
    const realmOf = (password: string, role: string) =>
      new SimpleAccountRealm([{ username: 'admin', password, roles: [role] }]);
    const admin = await loggedIn(
      managerOf({ realms: [realmOf('another', 'root'), realmOf(PASSWORD, 'shop')], logger }),
      'admin',
    );
    expect(admin.hasRoles(['root', 'shop'])).toEqual([false, true]);
    expect(logger.text('warn')).toMatch(/Give it a name/);
  });
});

describe('the login throttle', () => {
  const throttle = { maxAttempts: 3, maxAttemptsPerAccount: 5 };
  const statuses = async (manager: SecurityManager, tokens: any[], address = 'a') => {
    const result = [];
    for (const token of tokens) result.push((await failureOf(manager, token, address))?.getStatus() ?? 200);
    return result;
  };

  it.each(['alice', 'nobody'])('stops guesses at %s until the window ends', async (name) => {
    const clock = movableClock();
    const manager = managerOf({ throttle });
    expect(await statuses(manager, [wrong(name), wrong(name), wrong(name), tokenOf(name)])).toEqual([
      401, 401, 401, 429,
    ]);
    expect((await failureOf(manager, wrong(name), 'a')).retryAfter).toBeGreaterThan(14 * MINUTE);
    clock.advance(15 * MINUTE);
    expect(await statuses(manager, [wrong(name)])).toEqual([401]);
  });

  it('is on by default, and counts parallel guesses', async () => {
    const realm = new TableRealm();
    const manager = managerOf({ realms: [realm] });
    const errors = await Promise.all(Array.from({ length: 50 }, () => failureOf(manager, wrong('alice'))));
    expect(errors.filter((error) => error instanceof ExcessiveAttemptsError)).toHaveLength(40);
    expect(realm.calls.authentication).toBe(10);
  });

  it('lets a burst of correct logins through', async () => {
    const manager = managerOf({ throttle });
    const errors = await Promise.all(Array.from({ length: 100 }, () => failureOf(manager, tokenOf('alice'))));
    expect(errors.filter(Boolean)).toEqual([]);
  });

  it('does not let one address lock the account, but has a ceiling for all', async () => {
    const manager = managerOf({ throttle });
    await statuses(manager, Array(20).fill(wrong('alice')), 'a');
    expect(await statuses(manager, [tokenOf('alice'), wrong('alice'), wrong('alice')], 'b')).toEqual([200, 401, 401]);
    expect(await statuses(manager, [tokenOf('alice'), tokenOf('bob')], 'c')).toEqual([429, 200]);
  });

  it('counts spellings of a name, and addresses of one IPv6 network, together', async () => {
    const manager = managerOf({ throttle });
    await statuses(manager, [wrong('ALICE')], '2001:db8::1');
    await statuses(manager, [wrong('álice'), wrong('alice ')], '2001:db8:0:0:ffff::2');
    expect(await statuses(manager, [wrong('alice')], '2001:db8::3')).toEqual([429]);
    expect(await statuses(manager, [wrong('alice')], '2001:db8:0:1::3')).toEqual([401]);
  });

  it('forgives after a success, and does not count an outage', async () => {
    const realm = new TableRealm();
    const manager = managerOf({ realms: [realm], throttle });
    await statuses(manager, [wrong('alice'), wrong('alice'), tokenOf('alice')]);
    realm.down = true;
    expect(await statuses(manager, Array(5).fill(tokenOf('alice')))).toEqual(Array(5).fill(503));
    realm.down = false;
    expect(await statuses(manager, [wrong('alice'), wrong('alice'), tokenOf('alice')])).toEqual([401, 401, 200]);
  });

  it('counts guesses at one realm while another is down', async () => {
    const other = Object.assign(new TableRealm({}, 'other'), { down: true });
    const manager = managerOf({ realms: [new TableRealm(), other], throttle });
    expect(await statuses(manager, Array(4).fill(wrong('alice')))).toEqual([503, 503, 503, 429]);
  });

  it('can be switched off', async () => {
    expect(await statuses(managerOf({ throttle: false }), Array(12).fill(wrong('alice')))).toEqual(Array(12).fill(401));
  });
});

describe('events', () => {
  const record = (manager: SecurityManager) => {
    const events: [string, any][] = [];
    for (const name of ['login', 'loginFailed', 'logout', 'denied', 'sessionStart', 'sessionEnd'] as const) {
      manager.on(name, (event) => events.push([name, event]));
    }
    return events;
  };

  it('tell what happened', async () => {
    const manager = managerOf();
    const events = record(manager);
    await failureOf(manager, wrong('bob'), '::1');
    const bob = await loggedIn(manager, 'bob');
    const handle = bob.getSession().getHandle();
    expect(() => bob.checkRole('admin')).toThrow();
    await bob.logout();
    expect(events).toEqual([
      [
        'loginFailed',
        { username: 'bob', code: 'INVALID_CREDENTIALS', error: 'IncorrectCredentialsError', address: '::1' },
      ],
      ['sessionStart', { handle, principal: 'bob' }],
      ['login', { principal: 'bob', realm: 'table', remembered: false }],
      ['denied', { principal: 'bob', code: 'UNAUTHORIZED', requirement: 'role "admin"' }],
      ['sessionEnd', { handle, principal: 'bob', reason: 'logout' }],
      ['logout', { principal: 'bob' }],
    ]);
  });

  it('survive a listener that throws or rejects, and stop when removed', async () => {
    const logger = recordingLogger();
    const manager = managerOf({ logger });
    const listener = vi.fn();
    manager.on('login', () => {
      throw new Error('thrown');
    });
    manager.on('login', () => Promise.reject(new Error('rejected')));
    const remove = manager.on('login', listener);
    await loggedIn(manager, 'bob');
    remove();
    await loggedIn(manager, 'bob');
    expect(listener).toHaveBeenCalledOnce();
    expect(logger.text('error')).toMatch(/thrown[^]*rejected/);
    expect(() => manager.on('signin' as any, listener)).toThrow(/"login"/);
  });

  it('hold no password or hash, and neither do logs and errors', async () => {
    const hash = await new PasswordService().hash(PASSWORD);
    const realm = new TableRealm({ eve: { principal: { id: 'eve', passwordHash: hash }, credentials: hash } });
    realm.credentialsMatcher = new PasswordMatcher();
    const logger = recordingLogger();
    const manager = managerOf({ realms: [realm], logger });
    const events = record(manager);
    const eve = await loggedIn(manager, 'eve');
    realm.doGetAuthenticationInfo = (token) => {
      throw Object.assign(new Error(`no row for ${token.password}\nforged line`), { parameters: [hash] });
    };
    const error = await failureOf(manager, tokenOf('eve'));
    const seen =
      inspect([events, logger.lines, error, eve, eve.getPrincipal(), tokenOf('eve')], { depth: 10 }) +
      JSON.stringify(tokenOf('eve'));
    expect(seen).not.toContain(PASSWORD);
    expect(seen).not.toContain('argon2');
    expect(logger.text('error')).toBe('Realm table failed: Error "no row for ***\\nforged line"');
  });
});
