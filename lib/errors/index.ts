export {
  AuthenticationError,
  CaptchaError,
  DisabledAccountError,
  ExcessiveAttemptsError,
  ExpiredCredentialsError,
  IncorrectCredentialsError,
  LockedAccountError,
  SessionLimitError,
  UnknownAccountError,
} from './authentication.errors';
export {
  AuthorizationError,
  CrossSiteRequestError,
  UnauthenticatedError,
  UnauthorizedError,
} from './authorization.errors';
export { type ErrorBody, ShiroError } from './shiro.error';
export { ConfigurationError, CryptoError, InvalidRequestError, SecurityUnavailableError } from './system.errors';
