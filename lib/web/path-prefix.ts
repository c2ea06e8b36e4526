import { mustBe, type OptionCheck } from '../errors/option-checks';
import { type Mount, toWireUrl } from './exchange';
import { isLocalUrl, isSamePath } from './request-path';

export const checkBasePath: OptionCheck = mustBe(
  "a path such as '/portal', with no trailing slash, query or dot segment",
  (value) => typeof value === 'string' && /^(?:\/(?!\.\.?(?:\/|$))[^/\\?#\s\p{Cc}\p{Cs}]+)+$/u.test(value),
);

/** What the browser has in front of the application's paths: the part that a proxy strips, and then the mount. */
export class PathPrefix {
  private readonly basePath: string;
  private readonly mountPath: string;

  constructor(
    basePath = '',
    private readonly mount?: Mount,
    private readonly tenant?: string,
  ) {
    this.basePath = toWireUrl(basePath);
    // Under `/:tenant` the client writes it, and `/\host` would lead to another site.
    this.mountPath = mount && isLocalUrl(mount.path) ? mount.path : '';
  }

  /** The URL of a request, as the browser knows it. */
  before(url: string): string {
    return this.basePath + this.mountPath + url;
  }

  /**
   * Where to send a browser for an option such as `loginUrl`, which may hold the prefix already. Without
   * `basePath` the option is the browser's own path, since it may be a page of the application that mounts this one.
   */
  resolve(option: string): string {
    const configured = this.withTenant(option);
    if (!this.basePath || !configured.startsWith('/')) return configured;
    return this.before(without(this.mountPath, without(this.basePath, toWireUrl(configured))));
  }

  /** Is `url` the application's own name for `configured`? A mount that the client chose cannot make it so. */
  leadsTo(configured: string, url: string): boolean {
    if (!configured.startsWith('/')) return false;
    return isSamePath(url, this.within(configured));
  }

  /** The application's own name for a path in an option such as `loginUrl`. */
  within(configured: string): string {
    const belowBase = without(this.basePath, toWireUrl(this.withTenant(configured)));
    const own = this.mount?.isFixed ? without(this.mountPath, belowBase) : belowBase;
    return own.startsWith('/') ? own : `/${own}`;
  }

  private withTenant(option: string): string {
    return this.tenant === undefined ? option : option.replaceAll('{tenant}', this.tenant);
  }
}

function without(prefix: string, url: string): string {
  const rest = url.slice(prefix.length);
  return url.toLowerCase().startsWith(prefix.toLowerCase()) && /^(?:[/?#]|$)/.test(rest) ? rest : url;
}
