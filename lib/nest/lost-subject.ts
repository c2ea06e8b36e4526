import { ConfigurationError } from '../errors/system.errors';

export function lostSubject(target: string): ConfigurationError {
  return new ConfigurationError(
    `The request to ${target} lost its subject. A middleware calls next() from a callback of something shared, such as a connection pool: pass it AsyncResource.bind(next).`,
  );
}
