import { SecurityManager, UsernamePasswordToken } from 'nestjs-shiro';
import type { DataSource } from 'typeorm';
import { onTestFinished, vi } from 'vitest';
import { recordingLogger } from '../support/logger';

/** A manager for one test, which asks its realms every time. */
export function managerOf(realms: any[], options: object = {}) {
  const logger = recordingLogger();
  const manager = new SecurityManager({ realms, cache: false, throttle: false, logger, ...options });
  onTestFinished(() => manager.close());
  const login = async (username: string, password: string) => {
    const subject = manager.createSubject();
    await subject.login(new UsernamePasswordToken(username, password));
    return subject;
  };
  return { manager, login, logger };
}

export async function runSql(dataSource: DataSource, script: string) {
  for (const statement of script.split(/;\s*$/m)) if (statement.trim()) await dataSource.query(statement);
}

export async function queriesDuring(dataSource: DataSource, work: () => Promise<unknown>): Promise<string[]> {
  const spy = vi.spyOn(dataSource.logger, 'logQuery');
  await work();
  const queries = spy.mock.calls.map(([sql]) => sql);
  spy.mockRestore();
  return queries;
}
