import type { IncomingMessage } from 'node:http';
import { parse } from 'node:querystring';
import type { LoginChallenge } from '../../authc/authenticator';
import { UsernamePasswordToken } from '../../credentials/tokens';
import { isRecord } from '../../errors/option-checks';
import { InvalidRequestError } from '../../errors/system.errors';
import type { WebRequest } from '../exchange';
import type { CaptchaAttempt, FormLoginOptions } from '../web-options';

const MAX_FORM_BYTES = 16 * 1024;
const TICKED = /^(?:true|t|1|on|yes|y|enabled)$/i;

/** The token in a login form, and the captcha that it has to pass. */
export function formAttempt(
  form: Readonly<Record<string, unknown>>,
  options: FormLoginOptions | undefined,
  context: Omit<CaptchaAttempt, 'fields'>,
): { token: UsernamePasswordToken; challenge?: LoginChallenge } {
  const {
    usernameParam = 'username',
    passwordParam = 'password',
    rememberMeParam = 'rememberMe',
    captcha,
  } = options ?? {};
  const { [passwordParam]: password, ...fields } = form;
  const tick = fields[rememberMeParam];
  const rememberMe = tick === true || tick === 1 || (typeof tick === 'string' && TICKED.test(tick));
  return {
    // login() refuses a name or password that is not a string.
    token: new UsernamePasswordToken(fields[usernameParam] as string, password as string, { rememberMe }),
    challenge: captcha && {
      afterFailures: captcha.afterFailures ?? 0,
      isPassed: async () => (await captcha.verifier.verify({ fields, ...context })) === true,
    },
  };
}

/** Reads the body, since rules run before the application's parsers. The query is never read: it ends up in logs. */
export async function readLoginForm({ headers, raw }: WebRequest): Promise<Record<string, unknown>> {
  const type = headers['content-type']?.split(';')[0]?.trim().toLowerCase();
  if (type !== undefined && type !== 'application/json' && type !== 'application/x-www-form-urlencoded') {
    throw new InvalidRequestError('Send the login as application/x-www-form-urlencoded or application/json.');
  }
  if (raw.readableEnded) {
    // A serverless platform, or a parser of the instance that Nest was given, has read it.
    const { body } = raw as { body?: unknown };
    return isRecord(body) ? body : {};
  }
  const text = await readText(raw);
  if (type !== 'application/json' || text === '') return parse(text);
  try {
    const fields: unknown = JSON.parse(text);
    return isRecord(fields) ? fields : {};
  } catch {
    throw new InvalidRequestError('The login is not valid JSON.');
  }
}

function readText(raw: IncomingMessage): Promise<string> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const cutShort = (): void => reject(new InvalidRequestError('The login was cut short.'));
    if (raw.destroyed) return cutShort();
    raw.on('data', (chunk: Buffer | string) => {
      size += Buffer.byteLength(chunk);
      if (size > MAX_FORM_BYTES) reject(new InvalidRequestError(`The login is over ${MAX_FORM_BYTES} bytes.`));
      else chunks.push(Buffer.from(chunk));
    });
    raw.once('end', () => resolve(Buffer.concat(chunks).toString()));
    raw.once('error', cutShort);
  });
}
