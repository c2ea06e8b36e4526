import { IniRealm } from '../realm/ini/ini.realm';
import type { AnyRealm } from '../realm/realm';
import { quote, type ShiroLogger } from '../support/logger';
import type { WebOptions } from './web-options';

/** Fills in what the options leave unset from the [urls] and [main] of each IniRealm, and lists every line not used. */
export function withIniSettings<O extends WebOptions>(given: O, realms: readonly AnyRealm[], logger: ShiroLogger): O {
  const options = { ...given };
  for (const realm of realms) {
    if (!(realm instanceof IniRealm)) continue;
    const { loginUrl, successUrl, unauthorizedUrl, logoutUrl, sessionTimeout, urls, ignored } = realm.settings;
    const unused = ignored.map(({ key, line }) => ({ line, text: quote(key) }));
    const overridden = (line: number, option: string): void =>
      void unused.push({ line, text: `(the option ${option} wins)` });

    const urlSettings = { loginUrl, successUrl, unauthorizedUrl, logoutRedirectUrl: logoutUrl };
    for (const name of Object.keys(urlSettings) as (keyof typeof urlSettings)[]) {
      const setting = urlSettings[name];
      if (setting && options[name] !== undefined) overridden(setting.line, name);
      else if (setting) options[name] = setting.value;
    }
    if (sessionTimeout && options.session?.timeout !== undefined) overridden(sessionTimeout.line, 'session.timeout');
    else if (sessionTimeout) options.session = { ...options.session, timeout: sessionTimeout.value };

    if (options.filterChain !== undefined) for (const { line } of urls) overridden(line, 'filterChain');
    else if (urls.length > 0)
      options.filterChain = urls.map(({ pattern, chain, line }) => Object.assign([pattern, chain] as const, { line }));

    if (unused.length === 0) continue;
    const lines = unused.sort((a, b) => a.line - b.line).map(({ line, text }) => `line ${line} ${text}`);
    logger.warn(`These lines of the INI file of ${realm.name} have no meaning here: ${lines.join(', ')}.`);
  }
  return options;
}
