import { Injectable } from '@nestjs/common';
import { type ShiroLogger, SimpleCredentialsMatcher } from 'nestjs-shiro';
import { expect, it, vi } from 'vitest';
import { TableRealm } from '../support/accounts';
import { describeOnPlatforms } from '../support/app';
import { recordingLogger } from '../support/logger';
import { loggedIn, managerOf } from '../support/manager';

const checking = (name: string, doCheckSetup: (logger: ShiroLogger) => unknown) =>
  Object.assign(new TableRealm(), { name, doCheckSetup: vi.fn(doCheckSetup) as any });

const faultyRealms = () => [
  checking('frozen', () => new Promise(() => {})),
  checking('throwing', () => {
    throw new Error('no such table');
  }),
  checking('rejecting', () => Promise.reject(new Error('no such host'))),
  checking('warning', (logger) => logger.warn('mind the gap')),
];

function expectFaults(log: string) {
  expect(log).toMatch(/realm frozen failed: .*no answer within 50 ms/);
  expect(log).toMatch(/realm throwing failed: .*no such table/);
  expect(log).toMatch(/realm rejecting failed: .*no such host/);
  expect(log).toContain('mind the gap');
}

describeOnPlatforms("a realm's set-up check", (start) => {
  it('runs once, after every onModuleInit', async () => {
    const steps: string[] = [];
    @Injectable()
    class Migrations {
      async onModuleInit() {
        await new Promise(setImmediate);
        steps.push('migrated');
      }
    }
    const realm = checking('staff', () => steps.push('checked'));
    const { login } = await start({ options: { realms: [realm] }, providers: [Migrations] });
    await login('alice');
    expect(steps).toEqual(['migrated', 'checked']);
  });

  it('is logged when it fails or hangs, and the application starts', async () => {
    const { logger, login } = await start({ options: { realms: faultyRealms(), realmTimeout: 50 } });
    expectFaults(logger.text());
    await login('alice');
  });
});

it('a SecurityManager of your own checks each realm once, and serves meanwhile', async () => {
  const [logger, realms] = [recordingLogger(), faultyRealms()];
  const manager = managerOf({ realms, logger, realmTimeout: 50 });
  expect((await loggedIn(manager, 'alice')).isAuthenticated()).toBe(true);
  await vi.waitFor(() => expectFaults(logger.text()));
  for (const realm of realms) expect(realm.doCheckSetup).toHaveBeenCalledOnce();
});

it.each([
  [undefined, false],
  [{}, false],
  [{ admin: ['clerk'] }, true],
])('the check learns whether %j is a role hierarchy', (roleHierarchy, hasRoleHierarchy) => {
  const realm = checking('staff', () => {});
  managerOf({ realms: [realm], roleHierarchy });
  expect(realm.doCheckSetup.mock.calls[0][1]).toEqual({ hasRoleHierarchy });
});

it('a realm that would store upgrades is told when its matcher gives none', () => {
  const logWith = (credentialsMatcher: object) => {
    const logger = recordingLogger();
    managerOf({ realms: [Object.assign(new TableRealm(), { credentialsMatcher, upgradeCredentials() {} })], logger });
    return logger.text();
  };
  expect(logWith(new SimpleCredentialsMatcher())).toMatch(/will upgrade no hash, because .* no rehash method/);
  expect(logWith({ matches: () => false, rehash: () => undefined })).toBe('');
});
