import { type Realm, UsernamePasswordToken } from 'nestjs-shiro';
import { managerOf } from '../support/manager';

export async function logIn(realm: Realm, username: string, password: string) {
  const subject = managerOf({ realms: [realm] }).createSubject();
  await subject.login(new UsernamePasswordToken(username, password));
  return subject;
}

export function errorOf(action: () => unknown): Error {
  try {
    action();
  } catch (error) {
    return error as Error;
  }
  throw new Error('Nothing was thrown.');
}
