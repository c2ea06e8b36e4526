// A CommonJS script beside Nest 12, with no application.
import assert from 'node:assert/strict';
import { SecurityManager, SimpleAccountRealm, UsernamePasswordToken } from 'nestjs-shiro';

const realms = [new SimpleAccountRealm([{ username: 'ann', password: 'secret', roles: ['clerk'] }])];
const subject = new SecurityManager({ realms }).createSubject();
void subject.login(new UsernamePasswordToken('ann', 'secret')).then(() => {
  assert.equal(subject.hasRole('clerk'), true);
  console.log('Logged in from CommonJS.');
});
