import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { Subject } from 'nestjs-shiro';
import { logInOn, useTheSubpaths } from './app.js';

assert.equal(createRequire(import.meta.url)('nestjs-shiro').Subject, Subject);
await logInOn('express');
await logInOn('fastify');
await useTheSubpaths();
console.log('Logged in on Express and Fastify.');
