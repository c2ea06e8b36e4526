import { ConfigurationError } from '../errors/system.errors';

export function lostSubject(target: string): ConfigurationError {
  return new ConfigurationError(
    `The request to ${target} lost its subject. Something before it goes on from a callback of what is shared, such as a connection pool: pass that callback through subject.bind().`,
  );
}
