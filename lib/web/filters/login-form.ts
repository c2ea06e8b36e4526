import type { IncomingMessage } from 'node:http';
import { parse } from 'node:querystring';
import type { LoginChallenge } from '../../authc/authenticator';
import { UsernamePasswordToken } from '../../credentials/tokens';
import { isRecord } from '../../errors/option-checks';
import { InvalidRequestError } from '../../errors/system.errors';
import type { WebRequest } from '../exchange';
import type { CaptchaAttempt, FormLoginOptions } from '../web-options';

const MAX_FORM_BYTES = 16 * 1024;
const JSON_TYPE = 'application/json';
const MULTIPART_TYPE = 'multipart/form-data';
const FORM_TYPES = ['application/x-www-form-urlencoded', MULTIPART_TYPE, JSON_TYPE];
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
  if (type !== undefined && !FORM_TYPES.includes(type)) {
    throw new InvalidRequestError(`Send the login as one of ${FORM_TYPES.join(', ')}.`);
  }
  if (raw.readableEnded) {
    // A serverless platform, or a parser of the instance that Nest was given, has read it.
    const { body } = raw as { body?: unknown };
    return isRecord(body) ? body : {};
  }
  const bytes = await readBytes(raw);
  if (type === MULTIPART_TYPE) return multipartFields(bytes, headers['content-type'] ?? type);
  const text = bytes.toString();
  return type === JSON_TYPE && text !== '' ? jsonFields(text) : parse(text);
}

/** Files are left out. A repeated name gives a list, as in a URL-encoded form. */
async function multipartFields(bytes: Buffer, contentType: string): Promise<Record<string, unknown>> {
  try {
    const form = await new Response(new Uint8Array(bytes), { headers: { 'content-type': contentType } }).formData();
    const fields = new URLSearchParams();
    for (const [name, value] of form) if (typeof value === 'string') fields.append(name, value);
    return parse(fields.toString());
  } catch {
    throw new InvalidRequestError(`The login is not valid ${MULTIPART_TYPE}.`);
  }
}

function jsonFields(text: string): Record<string, unknown> {
  try {
    const fields: unknown = JSON.parse(text);
    return isRecord(fields) ? fields : {};
  } catch {
    throw new InvalidRequestError('The login is not valid JSON.');
  }
}

function readBytes(raw: IncomingMessage): Promise<Buffer> {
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
    raw.once('end', () => resolve(Buffer.concat(chunks)));
    raw.once('error', cutShort);
  });
}
