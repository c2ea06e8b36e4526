/** What a caller presents to log in. A realm picks the tokens it understands in `supports`. */
export interface AuthenticationToken {
  /** The name that the caller claims, if any. Attempts are throttled by it, and events report it. */
  readonly username?: string;
  /** The secret that proves it. */
  readonly credentials: unknown;
  readonly rememberMe?: boolean;
}

// Secrets sit in private fields, which neither JSON.stringify nor console.log shows.

export class UsernamePasswordToken implements AuthenticationToken {
  readonly rememberMe: boolean;
  readonly #password: string;
  #reads = 0;

  /** @internal How often its password has been read. */
  static readsOf(token: UsernamePasswordToken): number {
    return token.#reads;
  }

  constructor(
    readonly username: string,
    password: string,
    options: { rememberMe?: boolean } = {},
  ) {
    this.#password = password;
    this.rememberMe = options.rememberMe === true;
  }

  get password(): string {
    this.#reads++;
    return this.#password;
  }

  get credentials(): string {
    this.#reads++;
    return this.#password;
  }
}

export class BearerToken implements AuthenticationToken {
  readonly #token: string;

  constructor(token: string) {
    this.#token = token;
  }

  get token(): string {
    return this.#token;
  }

  get credentials(): string {
    return this.#token;
  }
}
