/** The caller's session. It starts with the first `setAttribute` or login, so a caller who stores nothing has none. */
export interface Session {
  /** The name that `sessions.list` and `revoke` use. `undefined` until the session starts. */
  getHandle(): string | undefined;
  /** The value as of the start of this request, or as this request set it. */
  getAttribute<T = unknown>(name: string): T | undefined;
  getAttributeNames(): string[];
  /** Stores JSON data at once, and touches no other attribute. `undefined` removes it. */
  setAttribute(name: string, value: unknown): Promise<void>;
  /** Gives what was stored. Among parallel callers, only one gets it. */
  removeAttribute<T = unknown>(name: string): Promise<T | undefined>;
  /** The idle timeout of this session alone. The absolute timeout still holds. */
  setTimeout(timeout: number): Promise<void>;
  /** Ends the session. Unlike `logout`, it leaves a remember-me token. */
  stop(): Promise<void>;
}
