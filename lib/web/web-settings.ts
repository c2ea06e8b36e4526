import { homeOf, type Place } from '../authc/tenancy';
import { ConfigurationError } from '../errors/system.errors';
import { settingsOf } from '../subject/security-options';
import { checkCookieOptions, Cookie, inheritScope } from './cookies';
import type { WebRequest } from './exchange';
import { PathPrefix } from './path-prefix';
import { visitOf } from './request-visits';
import type { WebOptions } from './web-options';

type Located = Partial<Pick<WebRequest, 'mount' | 'raw'>>;

const SAVED_URL_MAX_AGE = 15 * 60_000;

/** The web options with their defaults filled in. */
export class WebSettings {
  readonly sessionCookie: Cookie | undefined;
  readonly sessionHeader: string | undefined;
  readonly rememberCookie: Cookie | undefined;
  /** Where a browser was going. It is a cookie, so that a crawler starts no sessions. */
  readonly savedUrlCookie: Cookie;
  readonly cookieNames: readonly string[];
  /** `undefined` when the cross-site check is off. */
  readonly trustedOrigins: readonly string[] | undefined;

  constructor(
    readonly options: WebOptions,
    rememberMaxAge: number | undefined,
  ) {
    const { cookie, header = false } = options.session ?? {};
    const cookieOptions = settingsOf(cookie);
    this.sessionCookie = cookieOptions && new Cookie('shiro.sid', cookieOptions);
    this.sessionHeader = header === false ? undefined : header === true ? 'x-session-id' : header.toLowerCase();
    if (!this.sessionCookie && !this.sessionHeader) {
      throw new ConfigurationError(
        'With session.cookie: false the id needs another way to travel. Set session.header.',
      );
    }

    const rememberMe = settingsOf(options.rememberMe);
    const rememberOptions = rememberMe && inheritScope(cookieOptions, rememberMe.cookie);
    if (rememberOptions)
      checkCookieOptions(rememberOptions, 'rememberMe.cookie, with what it takes from session.cookie,');
    this.rememberCookie = rememberOptions && new Cookie('shiro.remember', rememberOptions, rememberMaxAge);
    this.savedUrlCookie = new Cookie('shiro.return', inheritScope(cookieOptions), SAVED_URL_MAX_AGE);
    if (this.sessionCookie && this.sessionCookie.name === this.rememberCookie?.name) {
      throw new ConfigurationError('session.cookie.name and rememberMe.cookie.name must differ.');
    }
    this.cookieNames = [this.sessionCookie, this.rememberCookie, this.savedUrlCookie].flatMap((it) => it?.name ?? []);

    const csrf = settingsOf(options.csrf);
    this.trustedOrigins = csrf && (csrf.trustedOrigins ?? []);
  }

  /** As they are for a request in `place`. With separate accounts each tenant has its own cookies, so one browser can hold several. */
  in(place: Place): WebSettings {
    const home = homeOf(place);
    if (home === undefined) return this;
    const cookies = {
      sessionCookie: this.sessionCookie?.of(home),
      rememberCookie: this.rememberCookie?.of(home),
      savedUrlCookie: this.savedUrlCookie.of(home),
    };
    const cookieNames = Object.values(cookies).flatMap((it) => it?.name ?? []);
    return Object.assign(Object.create(WebSettings.prototype) as WebSettings, this, cookies, { cookieNames });
  }

  /** Without `raw` it is about a route, where a parameter stands for the tenant. */
  prefixOf({ mount, raw }: Located): PathPrefix {
    const tenant = this.options.tenants && (raw ? visitOf(raw)?.caller?.tenantIfAny.tenant : ':tenant');
    return new PathPrefix(this.options.basePath, mount, tenant);
  }

  isLoginUrl(request: Located & { url: string }): boolean {
    const { loginUrl } = this.options;
    return loginUrl !== undefined && this.prefixOf(request).leadsTo(loginUrl, request.url);
  }
}
