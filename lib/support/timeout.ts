/** Rejects when `work` has not settled after `ms`. The work itself is not cancelled. */
export function withTimeout<T>(work: PromiseLike<T> | T, ms: number, what: string): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`${what} gave no answer within ${ms} ms`)), ms);
    Promise.resolve(work)
      .finally(() => clearTimeout(timer))
      .then(resolve, reject);
  });
}
