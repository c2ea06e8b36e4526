import type { IncomingMessage } from 'node:http';
import { parse } from 'node:querystring';
import { isRecord } from '../../errors/option-checks';
import { InvalidRequestError } from '../../errors/system.errors';
import type { WebRequest } from '../exchange';

const MAX_FORM_BYTES = 16 * 1024;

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
