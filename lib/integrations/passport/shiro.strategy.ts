import { isRecord } from '../../errors/option-checks';
import { handlerOf, logInWithForm } from '../../extension';
import { routeOptions } from './passport-options';
import { PassportRequest } from './passport-request';

/** What Passport adds to a strategy for each request. */
interface Outcomes {
  success(user: unknown): void;
  fail(challenge: object, status: number): void;
  error(error: unknown): void;
}

/** `AuthGuard('shiro')`: logs in through the realms, with the fields and captcha of `formLogin`. */
export const shiroStrategy = {
  name: 'shiro',
  authenticate(this: Outcomes, native: { body?: unknown }, options?: { session?: boolean }): void {
    logIn(native, options?.session).then(
      (principal) =>
        principal === undefined ? this.fail({ message: 'Missing credentials' }, 400) : this.success(principal),
      (error: unknown) => this.error(error),
    );
  },
};

async function logIn(native: { body?: unknown }, passportSession: boolean | undefined): Promise<unknown> {
  const bridged = PassportRequest.of(native, "The strategy 'shiro'");
  const handler = handlerOf(bridged.subject);
  const asked = handler && routeOptions(handler.type, handler.method).session;
  const session = asked ?? bridged.options.session ?? passportSession === true;
  const isLoggedIn = await logInWithForm(bridged.subject, isRecord(native.body) ? native.body : {}, { session });
  return isLoggedIn ? bridged.principalAsUser() : undefined;
}
