import { randomBytes } from 'node:crypto';
import { DataSource, type DataSourceOptions } from 'typeorm';
import { afterAll, describe } from 'vitest';

export interface TestDatabase {
  /** 'sql.js', 'PostgreSQL' or 'MariaDB'. */
  name: string;
  /** An initialised data source on an empty database of its own, which is dropped after the suite. */
  createDataSource(options?: Partial<DataSourceOptions>): Promise<DataSource>;
}

type Cleanup = () => Promise<unknown>;

const SERVERS = [
  { name: 'PostgreSQL', type: 'postgres', variable: 'TEST_POSTGRES_URL', dropOptions: 'WITH (FORCE)' },
  { name: 'MariaDB', type: 'mariadb', variable: 'TEST_MARIADB_URL', dropOptions: '' },
] as const;

const announced = new Set<string>();

/** Runs a suite on sql.js, and on each server whose URL is in the environment. */
export function describeOnDatabases(title: string, suite: (db: TestDatabase) => void): void {
  describe(`${title} on sql.js`, () => {
    const cleanups = cleanUpAfterSuite();
    suite({ name: 'sql.js', createDataSource: (options) => open({ ...options, type: 'sqljs' }, cleanups) });
  });

  for (const { name, type, variable, dropOptions } of SERVERS) {
    const serverUrl = process.env[variable];
    if (!serverUrl && !announced.has(name)) {
      announced.add(name);
      process.stderr.write(`Skipping the ${name} tests: set ${variable} to run them.\n`);
    }
    (serverUrl ? describe : describe.skip)(`${title} on ${name}`, () => {
      const cleanups = cleanUpAfterSuite();
      suite({
        name,
        async createDataSource(options) {
          const database = `shiro_test_${randomBytes(8).toString('hex')}`;
          const server = { type, url: serverUrl };
          await runOnce(server, `CREATE DATABASE ${database}`);
          cleanups.push(() => runOnce(server, `DROP DATABASE ${database} ${dropOptions}`));
          const url = new URL(serverUrl!);
          url.pathname = `/${database}`;
          return open({ ...options, type, url: url.href }, cleanups);
        },
      });
    });
  }
}

/** Runs last in, first out, and to the end even if a step fails. */
function cleanUpAfterSuite(): Cleanup[] {
  const cleanups: Cleanup[] = [];
  afterAll(async () => {
    const errors: unknown[] = [];
    for (const cleanup of cleanups.reverse()) await cleanup().catch((error) => errors.push(error));
    if (errors.length > 0) throw new AggregateError(errors, 'A test database was not cleaned up.');
  });
  return cleanups;
}

function open(options: object, cleanups: Cleanup[]): Promise<DataSource> {
  const dataSource = new DataSource(options as DataSourceOptions);
  cleanups.push(async () => dataSource.isInitialized && dataSource.destroy());
  return dataSource.initialize();
}

async function runOnce(options: DataSourceOptions, sql: string): Promise<void> {
  const dataSource = await new DataSource(options).initialize();
  try {
    await dataSource.query(sql);
  } finally {
    await dataSource.destroy();
  }
}
