import { isRecord } from '../../errors/option-checks';
import { type ClassLike, methodsOf } from '../../nest/access/class-members';
import { login } from '../../subject/login';
import { Subject } from '../../subject/subject';
import { formAttempt } from '../../web/filters/login-form';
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
  const { caller, request, settings } = bridged;
  const form = isRecord(native.body) ? native.body : {};
  const { token, challenge } = formAttempt(form, settings.options.formLogin, { subject: new Subject(caller), request });
  if (token.username === undefined) return undefined;

  const { route } = caller;
  const asked = route && routeOptions(route.type, methodsOf(route.type as ClassLike).get(route.method)).session;
  const session = asked ?? bridged.options.session ?? passportSession === true;
  await login(caller, token, { session }, challenge);
  return bridged.principalAsUser();
}
