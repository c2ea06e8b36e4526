/**
 * `body` as data that can be serialised again without running anyone's code. It throws here, where that can be
 * answered, what would otherwise be thrown in a platform's callback.
 */
export function sendableBody(body: unknown): unknown {
  if (body === undefined || typeof body === 'string') return body;
  const json = JSON.stringify(body) as string | undefined;
  if (json === undefined) throw new TypeError('The body has no JSON form');
  const data: unknown = JSON.parse(json);
  // A bare string would go as plain text.
  return typeof data === 'string' ? { toJSON: () => data } : data;
}

export function sendableStatus(status: number): number {
  if (Number.isInteger(status) && status >= 200 && status <= 599) return status;
  throw new RangeError('The status must be a whole number from 200 to 599');
}
