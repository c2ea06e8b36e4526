import { SecurityManager, type SecurityOptions } from 'nestjs-shiro';
import { onTestFinished } from 'vitest';
import { TableRealm, tokenOf } from './accounts';
import { recordingLogger } from './logger';

/** A manager with no Nest application, closed when the test ends. */
export function managerOf(options: Partial<SecurityOptions> = {}) {
  const manager = new SecurityManager({ realms: [new TableRealm()], logger: recordingLogger(), ...options });
  onTestFinished(() => manager.close());
  return manager;
}

export async function loggedIn(manager: SecurityManager, username: string) {
  const subject = manager.createSubject();
  await subject.login(tokenOf(username));
  return subject;
}
