import type { Caller } from '../../login/caller';

export type Check = (caller: Caller) => void;

const recordings = new WeakMap<Caller, Check[]>();

/** Runs `work`, and gives the decorators' checks that `caller` passed meanwhile, to be made again later. */
export async function recordChecks<T>(caller: Caller, work: () => Promise<T>): Promise<{ result: T; checks: Check[] }> {
  const checks: Check[] = [];
  recordings.set(caller, checks);
  try {
    return { result: await work(), checks };
  } finally {
    recordings.delete(caller);
  }
}

export function recordingOf(caller: Caller): Check[] | undefined {
  return recordings.get(caller);
}
