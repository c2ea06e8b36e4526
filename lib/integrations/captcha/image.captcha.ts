import { randomInt } from 'node:crypto';
import { CaptchaError } from '../../errors/authentication.errors';
import { UnauthenticatedError } from '../../errors/authorization.errors';
import { aDuration, aText, mustBe, shape } from '../../errors/option-checks';
import type { CaptchaAttempt, CaptchaVerifier, Subject } from '../../index';
import { CodePainter } from './code.painter';

export interface ImageCaptchaOptions {
  /** Characters in a code, 4 to 10. Default 6. */
  length?: number;
  /** How long a code can be answered. Default 5 minutes. */
  ttl?: number;
  /** The login form's field that holds the answer. Default `'captcha'`. */
  field?: string;
}

/** Stored in the session. */
interface Challenge {
  code: string;
  expiresAt: number;
}

const ATTRIBUTE = 'shiroCaptcha';
/** Without 0 O Q D, 1 I L, 2 Z, 5 S, 6 G, 8 B, U V, and the 4 and F that a stray line turns into A and E. */
const ALPHABET = 'ACEHJKMNPRTWXY379';
const MAX_ANSWER_LENGTH = 64;

const checkOptions = shape({
  length: mustBe('a whole number from 4 to 10', (n) => Number.isInteger(n) && Number(n) >= 4 && Number(n) <= 10),
  ttl: aDuration,
  field: aText,
});

/** A picture of a code that is kept in the caller's session, so any instance can check what another one issued. */
export class ImageCaptcha implements CaptchaVerifier {
  readonly #length: number;
  readonly #ttl: number;
  readonly #field: string;
  readonly #painter: CodePainter;

  constructor(options: ImageCaptchaOptions = {}) {
    checkOptions(options, '');
    this.#length = options.length ?? 6;
    this.#ttl = options.ttl ?? 5 * 60_000;
    this.#field = options.field ?? 'captcha';
    this.#painter = new CodePainter();
  }

  /** A PNG of a new code, which replaces the session's earlier one. Send it with `Cache-Control: no-store`. */
  async issue(subject: Subject): Promise<Buffer> {
    const code = Array.from({ length: this.#length }, () => ALPHABET[randomInt(ALPHABET.length)]).join('');
    await subject.getSession().setAttribute(ATTRIBUTE, { code, expiresAt: Date.now() + this.#ttl } satisfies Challenge);
    return this.#painter.paint(code);
  }

  /** For a handler of your own. Spends the code, and rejects with `CaptchaError` unless `answer` is that code. */
  async check(subject: Subject, answer: unknown): Promise<void> {
    if (!(await spend(subject, answer))) throw new CaptchaError();
  }

  /** Form login calls this. */
  verify({ subject, fields }: CaptchaAttempt): Promise<boolean> {
    return spend(subject, fields[this.#field]);
  }
}

/** The code is gone before it is compared, so the time that a comparison takes tells nothing of use. */
async function spend(subject: Subject, answer: unknown): Promise<boolean> {
  const challenge = await subject
    .getSession()
    .removeAttribute<Challenge>(ATTRIBUTE)
    .catch((error: unknown) => {
      // A parallel attempt has logged in, which ends the session.
      if (error instanceof UnauthenticatedError) return undefined;
      throw error;
    });
  if (!challenge || typeof answer !== 'string' || answer.length > MAX_ANSWER_LENGTH) return false;
  return Date.now() < challenge.expiresAt && answer.trim().toUpperCase() === challenge.code;
}
