import { isRecord } from '../errors/option-checks';
import { ConfigurationError } from '../errors/system.errors';
import { IniRealm } from '../realm/ini/ini.realm';
import type { IniOption, IniSettings } from '../realm/ini/settings';
import type { AnyRealm } from '../realm/realm';
import { quote, type ShiroLogger } from '../support/logger';
import { PathPrefix } from './path-prefix';
import { WEB_CHECKS, type WebOptions } from './web-options';
import { WebSettings } from './web-settings';

type Options = WebOptions & { authenticationStrategy?: unknown };

interface UnusedLine {
  line: number;
  text: string;
  advice?: string;
}

/** Fills in what the options leave unset from the [urls] and [main] of each IniRealm, and lists every line not used. */
export function withIniSettings<O extends Options>(given: O, realms: readonly AnyRealm[], logger: ShiroLogger): O {
  let options = { ...given };
  for (const realm of realms) {
    if (!(realm instanceof IniRealm)) continue;
    const { formAndCookies = [], strategy, urls, ignored } = realm.settings;
    const unused: UnusedLine[] = ignored.map(({ key, line, advice }) => ({ line, text: quote(key), advice }));
    const overridden = (line: number, option: string): void =>
      void unused.push({ line, text: `(the option ${option} wins)` });

    for (const setting of [...urlsAndTimeout(realm.settings), ...formAndCookies]) {
      const { option, value, line } = setting;
      const filled = withDefault(options, option.split('.'), value) as O | undefined;
      const advice =
        filled && formAndCookies.includes(setting)
          ? (pathProblem(filled, setting) ?? cookieProblem(filled))
          : undefined;
      if (!filled) overridden(line, option);
      else if (advice) unused.push({ line, text: `(for ${option})`, advice });
      else options = filled;
    }
    // The security manager applies the strategy, with or without Nest.
    if (strategy && given.authenticationStrategy !== undefined && !unused.some(({ line }) => line === strategy.line)) {
      overridden(strategy.line, 'authenticationStrategy');
    }
    if (options.filterChain !== undefined) for (const { line } of urls) overridden(line, 'filterChain');
    else if (urls.length > 0)
      options.filterChain = urls.map(({ pattern, chain, line }) => Object.assign([pattern, chain] as const, { line }));

    for (const warning of warningsAbout(unused, realm.name)) logger.warn(warning);
  }
  return options;
}

function urlsAndTimeout({
  loginUrl,
  successUrl,
  unauthorizedUrl,
  logoutUrl,
  sessionTimeout,
}: IniSettings): IniOption[] {
  const settings = {
    loginUrl,
    successUrl,
    unauthorizedUrl,
    logoutRedirectUrl: logoutUrl,
    'session.timeout': sessionTimeout,
  };
  return Object.entries(settings).flatMap(([option, setting]) => (setting ? { option, ...setting } : []));
}

/** A copy with `value` at the path, or `undefined` if that option is set, or its feature switched off. */
function withDefault(current: unknown, [name, ...rest]: readonly string[], value: unknown): unknown {
  if (name === undefined) return current === undefined ? value : undefined;
  if (current === false) return undefined;
  const parent = isRecord(current) ? current : {};
  const filled = withDefault(parent[name], rest, value);
  return filled === undefined ? undefined : { ...parent, [name]: filled };
}

/** Shiro takes cookies that browsers drop, and the file's settings may not fit those of the options. */
function cookieProblem(options: WebOptions): string | undefined {
  try {
    WEB_CHECKS.session(options.session ?? {}, 'session');
    WEB_CHECKS.rememberMe(options.rememberMe ?? true, 'rememberMe');
    new WebSettings(options, undefined);
    return undefined;
  } catch (error) {
    if (error instanceof ConfigurationError) return error.message;
    throw error;
  }
}

/** A Java application's cookie often has its context path. No browser would send it to one that has none. */
function pathProblem({ loginUrl, basePath }: WebOptions, { option, value }: IniOption): string | undefined {
  if (!option.endsWith('.cookie.path')) return undefined;
  const page = new PathPrefix(basePath).resolve(loginUrl?.startsWith('/') ? loginUrl : '/').replace(/[?#].*/, '');
  if (`${page}/`.startsWith(String(value).replace(/\/?$/, '/'))) return undefined;
  return `Browsers would not send a cookie with that path to ${quote(page)}. Remove the line, or set basePath or ${option}.`;
}

/** One for each piece of advice, and one for the lines that have none. */
function warningsAbout(unused: readonly UnusedLine[], realmName: string): string[] {
  const groups = new Map<string | undefined, string[]>();
  for (const { line, text, advice } of unused.toSorted((a, b) => a.line - b.line)) {
    if (!groups.has(advice)) groups.set(advice, []);
    groups.get(advice)!.push(`line ${line} ${text}`);
  }
  return [...groups].map(([advice, lines]) =>
    advice === undefined
      ? `These lines of the INI file of ${realmName} have no meaning here: ${lines.join(', ')}.`
      : `${advice} Not applied from the INI file of ${realmName}: ${lines.join(', ')}.`,
  );
}
