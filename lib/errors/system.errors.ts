import { keepNames } from './keep-names';
import { ShiroError } from './shiro.error';

const INTERNAL = 'Internal server error';

/** 503: a store or realm could not answer, so nobody can tell what the caller may do. */
export class SecurityUnavailableError extends ShiroError {
  constructor(detail?: string, cause?: unknown) {
    super(503, 'SECURITY_UNAVAILABLE', 'Security checks are unavailable. Try again shortly.', { detail, cause });
  }
}

/** A mistake in options, an INI file or the use of the API. `message` names the fix; a client sees a plain 500. */
export class ConfigurationError extends ShiroError {
  constructor(detail: string, cause?: unknown) {
    super(500, 'SECURITY_MISCONFIGURED', INTERNAL, { detail, cause });
  }
}

/** A stored hash or a ciphertext cannot be read, or asks for more work than the limits allow. */
export class CryptoError extends ShiroError {
  constructor(detail: string) {
    super(500, 'CRYPTO_FAILED', INTERNAL, { detail });
  }
}

/** 400: the request is ambiguous or past a limit. */
export class InvalidRequestError extends ShiroError {
  constructor(message: string) {
    super(400, 'INVALID_REQUEST', message);
  }
}

keepNames({ SecurityUnavailableError, ConfigurationError, CryptoError, InvalidRequestError });
