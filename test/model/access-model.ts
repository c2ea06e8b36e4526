// Who may do what, with no store, cache or second instance. It knows nothing of the library.

export interface Token {
  user: string;
  alive: boolean;
  opened: number;
}

export interface Login {
  user: string;
  authenticated: boolean;
  alive: boolean;
  token?: Token;
}

/** What a browser's two cookies stand for. */
export interface Jar {
  login?: Login;
  token?: Token;
}

export interface Holdings {
  admin: boolean;
  orders: number[];
}

export class AccessModel {
  readonly holdings = new Map<string, Holdings>();
  private readonly logins: Login[] = [];
  private readonly tokens: Token[] = [];

  /** Every request begins so: a live session counts, or else a live token opens one. */
  arrive(jar: Jar): Login | undefined {
    if (jar.login?.alive) return jar.login;
    if (!jar.token?.alive) return undefined;
    jar.token.opened++;
    return (jar.login = this.open(jar.token.user, false, jar.token));
  }

  logIn(jar: Jar, user: string, remember: boolean) {
    this.logOut(jar);
    if (remember) this.tokens.push((jar.token = { user, alive: true, opened: 0 }));
    jar.login = this.open(user, true, jar.token);
  }

  logOut(jar: Jar) {
    const login = this.arrive(jar);
    if (login) this.revoke(login);
    if (jar.token) jar.token.alive = false;
    jar.login = jar.token = undefined;
  }

  /** The browser is forgotten with it: its token, and whatever else that has opened. */
  revoke(login: Login) {
    login.alive = false;
    if (!login.token) return;
    login.token.alive = false;
    for (const other of this.logins) if (other.token === login.token) other.alive = false;
  }

  revokeAll(user: string, except?: Login) {
    for (const token of this.tokens) if (token.user === user) token.alive = false;
    for (const login of this.logins) if (login.user === user && login !== except) login.alive = false;
  }

  /** What the probe route answers to this caller, on that order. */
  view(login: Login | undefined, order: number) {
    const holdings = login && this.holdings.get(login.user)!;
    const status = (allowed: boolean | undefined) => (allowed ? 200 : login ? 403 : 401);
    return {
      principal: login?.user ?? null,
      authenticated: login?.authenticated ? 200 : 401,
      admin: status(holdings?.admin),
      order: status(holdings?.orders.includes(order)),
    };
  }

  private open(user: string, authenticated: boolean, token: Token | undefined) {
    const login = { user, authenticated, token, alive: true };
    this.logins.push(login);
    return login;
  }
}
