// Runs before each test file of a run on another version, and fails it unless the tests and lib do load that version.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect } from 'vitest';
import { RUNS } from './runs.mjs';

const name = process.env.TEST_VERSION as keyof typeof RUNS;
const { of, version } = RUNS[name];
const packages = join(import.meta.dirname, name, 'node_modules');
const theirs = createRequire(join(packages, 'index.js'));
const installed = () => JSON.parse(readFileSync(join(packages, of, 'package.json'), 'utf8')).version;

expect(of === 'node' ? process.versions.node : installed()).toMatch(version);

if (of === 'typeorm') {
  const { DataSource } = theirs('typeorm');
  const { TypeOrmRealm } = await import('nestjs-shiro/typeorm');
  expect((await import('typeorm')).DataSource).toBe(DataSource);
  expect(Reflect.getMetadata('design:paramtypes', TypeOrmRealm)[0]).toBe(DataSource);
}

if (of === '@nestjs/core') {
  const { UnauthorizedError } = await import('nestjs-shiro');
  expect((await import('@nestjs/core')).NestFactory).toBe(theirs('@nestjs/core').NestFactory);
  expect(UnauthorizedError.prototype).toBeInstanceOf(theirs('@nestjs/common').HttpException);
}
