import { AsyncLocalStorage } from 'node:async_hooks';
import { ConfigurationError } from '../errors/system.errors';
import type { Caller } from './caller';

const storage = new AsyncLocalStorage<Caller>();

export function runAsCaller<T>(caller: Caller, work: () => T): T {
  return storage.run(caller, work);
}

export function findCurrentCaller(): Caller | undefined {
  return storage.getStore();
}

export function currentCaller(): Caller {
  const caller = storage.getStore();
  if (caller) return caller;
  throw new ConfigurationError(
    'There is no current subject, since this code runs outside a request. Get one from securityManager.subjectFor(principal) or createSubject(), and run the code in subject.execute(() => …).',
  );
}
