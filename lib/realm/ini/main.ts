import { quote } from '../../support/logger';
import { type Beans, managerPart, stockLines } from './beans';
import { readFormAndCookies } from './form-and-cookies';
import { type IniEntry, IniLineError, type IniSections, objectLines } from './parser';
import type { FileRealms } from './realms';
import { adviseOn } from './replacements';
import { refuseLostRestriction } from './restrictions';
import type { IniSettings, IniValue } from './settings';
import { readStrategy } from './strategy';

/** The keys that give each URL. As in Shiro, a filter's own wins over the one for all. */
const URL_KEYS = {
  loginUrl: ['authc.loginUrl', 'shiro.loginUrl', 'user.loginUrl', 'roles.loginUrl', 'perms.loginUrl'],
  successUrl: ['authc.successUrl', 'shiro.successUrl'],
  unauthorizedUrl: ['roles.unauthorizedUrl', 'perms.unauthorizedUrl', 'rest.unauthorizedUrl', 'shiro.unauthorizedUrl'],
  logoutUrl: ['logout.redirectUrl'],
};

/** Lines that ask for what always holds here, as `key=value`. */
const ALREADY_SO = [
  /\.(httpOnly|sessionIdCookieEnabled|postOnlyLogout|deleteInvalidSessions|stopAfterFirstSuccess)=true$/i,
  /\.sessionIdUrlRewritingEnabled=false$/i,
  /^authc\.failureKeyAttribute=shiroLoginFailure$/,
  /^securityManager=org\.apache\.shiro\./,
];

/** @param usedElsewhere lines of [main] that have had their effect */
export function readSettings(
  sections: IniSections,
  beans: Beans,
  realms: FileRealms,
  usedElsewhere: Iterable<IniEntry>,
): IniSettings {
  const { urls } = sections;
  const main = objectLines(sections);
  main.forEach(refuseLostRestriction);
  const used = new Set([
    ...usedElsewhere,
    ...realms.lines,
    ...stockLines(managerPart(beans, 'sessionManager'), /SessionManager$/),
    ...main.filter(({ key, value }) => ALREADY_SO.some((pattern) => pattern.test(`${key}=${value}`))),
  ]);
  const settings: IniSettings = { urls: urls.map(readRule), ignored: [] };

  for (const name of Object.keys(URL_KEYS) as (keyof typeof URL_KEYS)[]) {
    const entries = URL_KEYS[name].flatMap((key) => main.findLast((entry) => entry.key === key) ?? []);
    if (!entries[0]) continue;
    settings[name] = readUrl(entries[0]);
    for (const entry of entries) if (entry.value === entries[0].value) used.add(entry);
  }

  const timeout = main.findLast(({ key }) => key.endsWith('.globalSessionTimeout'));
  // A negative one means never in Shiro. Sessions here always expire, so the default stays.
  if (timeout && !/^-\d+$/.test(timeout.value)) {
    settings.sessionTimeout = readDuration(timeout);
    used.add(timeout);
  }

  settings.strategy = readStrategy(main, beans, realms, used);
  const { options, declined } = readFormAndCookies(beans, used);
  if (options.length > 0) settings.formAndCookies = options;

  const advice = adviseOn(sections, beans, realms);
  settings.ignored = main
    .filter((entry) => !used.has(entry))
    .map((entry) => ({ key: entry.key, line: entry.line, advice: declined.get(entry) ?? advice.get(entry) }));
  return settings;
}

function readRule({ key, value, line }: IniEntry): IniSettings['urls'][number] {
  if (!key.startsWith('/')) throw new IniLineError(line, 'A URL pattern must start with a slash.');
  return { pattern: key, chain: value, line };
}

function readUrl({ key, value, line }: IniEntry): IniValue<string> {
  if (!/^(\/|https?:\/\/)/i.test(value) || /\s|\$\{/.test(value)) {
    throw new IniLineError(
      line,
      `${quote(key)} must be a path such as /login or a full URL, with no quotes, spaces or \${…}.`,
    );
  }
  return { value, line };
}

function readDuration({ key, value, line }: IniEntry): IniValue<number> {
  if (!/^\d{1,15}$/.test(value) || Number(value) === 0) {
    throw new IniLineError(line, `${quote(key)} must be a whole number of milliseconds above 0, in digits alone.`);
  }
  return { value: Number(value), line };
}
