import { UsernamePasswordToken } from 'nestjs-shiro';
import { expect, it } from 'vitest';
import { PASSWORD, TableRealm } from '../support/accounts';
import { managerOf } from '../support/manager';

class AnyTokenRealm extends TableRealm {
  supports() {
    return true;
  }
}

class SmsToken {
  static factor = 'sms';
  constructor(
    readonly username: string,
    readonly credentials: string,
  ) {}
}

class TenantToken extends UsernamePasswordToken {}

class PinToken extends UsernamePasswordToken {
  static factor = 'pin';
}

function setUp() {
  const manager = managerOf({ realms: [new AnyTokenRealm()], throttle: { maxAttempts: 2 } });
  return (token: any) => {
    const subject = manager.createSubject();
    return subject.login(token).then(
      () => subject.getFactors()[0].kind,
      (error) => error.getStatus(),
    );
  };
}

it('counts the failures of each kind of token apart', async () => {
  const logIn = setUp();
  const outcomes = [await logIn(new SmsToken('alice', '1')), await logIn(new UsernamePasswordToken('alice', PASSWORD))];
  outcomes.push(await logIn(new SmsToken('alice', '2')), await logIn(new SmsToken('alice', PASSWORD)));
  outcomes.push(await logIn(new UsernamePasswordToken('alice', PASSWORD)), await logIn(new SmsToken('bob', PASSWORD)));
  expect(outcomes).toEqual([401, 'password', 401, 429, 'password', 'sms']);
});

it('counts a subclass with its base, unless it names a kind', async () => {
  const logIn = setUp();
  await logIn(new UsernamePasswordToken('alice', 'typo'));
  await logIn(new TenantToken('alice', 'typo'));
  expect(await logIn(new TenantToken('alice', PASSWORD))).toBe(429);
  expect(await logIn(new PinToken('alice', PASSWORD))).toBe('pin');
});

it("does not let a request's body choose the kind", async () => {
  const logIn = setUp();
  const from = (username: string, factor: string, credentials: string) => ({
    username,
    credentials,
    factor,
    constructor: { factor },
  });
  await logIn(from('alice', 'a', 'typo'));
  await logIn(from('alice', 'b', 'typo'));
  expect([await logIn(from('alice', 'c', PASSWORD)), await logIn(from('bob', 'password', PASSWORD))]).toEqual([
    429,
    'token',
  ]);
});

it('refuses a kind that is no word', async () => {
  class Odd extends SmsToken {
    static factor = 'a/b';
  }
  const subject = managerOf({ realms: [new AnyTokenRealm()] }).createSubject();
  await expect(subject.login(new Odd('alice', PASSWORD))).rejects.toThrow(/Odd.factor must be a word/);
});
