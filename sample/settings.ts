import { join } from 'node:path';

/** An empty variable counts as unset. */
const env = (name: string): string | undefined => (process.env[name] === '' ? undefined : process.env[name]);

/** This code runs from sample/dist. */
export const SAMPLE_FOLDER = join(__dirname, '..');

export const settings = {
  port: Number(env('PORT') ?? 3000),
  production: env('NODE_ENV') === 'production',
  dataFile: env('DATA_FILE') ?? join(SAMPLE_FOLDER, 'data', 'console.sqlite'),
  databaseUrl: env('DATABASE_URL'),
  redisUrl: env('REDIS_URL'),
  adminUsername: env('ADMIN_USERNAME') ?? 'admin',
  adminPassword: env('ADMIN_PASSWORD'),
};
