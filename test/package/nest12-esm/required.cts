// CommonJS beside Nest 12: a script with no application, and then an application.
import assert from 'node:assert/strict';
import { SecurityManager, SimpleAccountRealm, UsernamePasswordToken } from 'nestjs-shiro';
import { logInOn } from './other-format.cjs';

const realms = [new SimpleAccountRealm([{ username: 'ann', password: 'secret', roles: ['clerk'] }])];
const subject = new SecurityManager({ realms }).createSubject();
void subject.login(new UsernamePasswordToken('ann', 'secret')).then(async () => {
  assert.equal(subject.hasRole('clerk'), true);
  await logInOn('express');
  console.log('Logged in from CommonJS.');
});
