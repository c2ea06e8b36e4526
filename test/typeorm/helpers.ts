import { SecurityManager, type Subject, UsernamePasswordToken } from 'nestjs-shiro';
import type { DataSource } from 'typeorm';
import { onTestFinished, vi } from 'vitest';
import { recordingLogger } from '../support/logger';

/** The set-up checks that managers have begun, whose queries are no part of a login. */
const checks: Promise<unknown>[] = [];

/** A manager for one test, which asks its realms every time. `checked` is their set-up check. */
export function managerOf(realms: any[], options: object = {}) {
  const logger = recordingLogger();
  const spy = vi.spyOn(SecurityManager.prototype, 'checkRealms');
  const manager = new SecurityManager({ realms, cache: false, throttle: false, logger, ...options });
  const checked: Promise<void> = spy.mock.results[0].value;
  spy.mockRestore();
  checks.push(checked);
  onTestFinished(() => checked.then(() => manager.close()));
  const login = async (username: string, password: string) => {
    const subject = manager.createSubject();
    await subject.login(new UsernamePasswordToken(username, password));
    return subject;
  };
  return { manager, login, logger, checked };
}

export async function runSql(dataSource: DataSource, script: string) {
  for (const statement of script.split(/;\s*$/m)) if (statement.trim()) await dataSource.query(statement);
}

export async function queriesDuring(dataSource: DataSource, work: () => Promise<unknown>): Promise<string[]> {
  await Promise.all(checks.splice(0));
  const spy = vi.spyOn(dataSource.logger, 'logQuery');
  await work();
  const queries = spy.mock.calls.map(([sql]) => sql);
  spy.mockRestore();
  return queries;
}

/** All that a subject holds, sorted. */
export function heldBy(subject: Subject) {
  const { roles, permissions } = subject.getGrants();
  return { roles: roles.sort(), permissions: permissions.sort() };
}
