import { type Bean, type Beans, managerPart, stockLines } from './beans';
import type { IniEntry } from './parser';
import type { IniOption } from './settings';

/** Gives the option's value, or why there is none. Such a line is left out, with a warning: a default is safe here. */
type Reader = (text: string) => { value: unknown } | string;

const asText: Reader = (value) =>
  /^\$|\$\{|["'\s]/.test(value) ? 'The value must have no quotes, spaces or ${…}.' : { value };

const asSameSite: Reader = (text) =>
  /^(strict|lax|none)$/i.test(text) ? { value: text.toLowerCase() } : 'The value must be STRICT, LAX or NONE.';

/** `false` is written to make plain HTTP work. That works here anyway, and HTTPS should keep the flag. */
const asSecure: Reader = (text) =>
  /^(true|yes|y|on|1)$/i.test(text) ? { value: true } : 'Only true is applied: a cookie is Secure on HTTPS by default.';

const asSeconds: Reader = (text) =>
  /^[1-9]\d{0,9}$/.test(text) ? { value: Number(text) * 1000 } : 'The value must be a number of seconds above 0.';

const FORM = { usernameParam: asText, passwordParam: asText, rememberMeParam: asText };
const COOKIE = { name: asText, domain: asText, path: asText, secure: asSecure, sameSite: asSameSite };

/** The login form's fields and the two cookies, as options. The lines that give them join `used`. */
export function readFormAndCookies(
  beans: Beans,
  used: Set<IniEntry>,
): { options: IniOption[]; declined: Map<IniEntry, string> } {
  const options: IniOption[] = [];
  const declined = new Map<IniEntry, string>();
  const read = (bean: Bean | undefined, parent: string, readers: Record<string, Reader>): void => {
    for (const [name, reader] of Object.entries(readers)) {
      const entry = bean?.properties.get(name)?.entry;
      const option = `${parent}.${name}`;
      if (!entry || options.some((earlier) => earlier.option === option)) continue;
      const result = reader(entry.value);
      if (typeof result === 'string') {
        declined.set(entry, `${result} Change the line, or set the option ${option}.`);
      } else {
        options.push({ option, value: result.value, line: entry.line });
        used.add(entry);
      }
    }
  };

  const sessionCookie = managerPart(beans, 'sessionManager', 'sessionIdCookie');
  const rememberMe = managerPart(beans, 'rememberMeManager');
  const rememberCookie = managerPart(beans, 'rememberMeManager', 'cookie');
  // As with the URLs, the filter's own setting wins over the one for all.
  read(beans.get('authc'), 'formLogin', FORM);
  read(beans.get('shiro'), 'formLogin', FORM);
  read(sessionCookie?.bean, 'session.cookie', COOKIE);
  read(rememberCookie?.bean, 'rememberMe.cookie', COOKIE);
  read(rememberCookie?.bean, 'rememberMe', { maxAge: asSeconds });

  if (rememberMe?.entry?.value === 'null') {
    options.push({ option: 'rememberMe', value: false, line: rememberMe.entry.line });
    used.add(rememberMe.entry);
  }
  const lifetime = sessionCookie?.bean.properties.get('maxAge')?.entry;
  if (lifetime?.value === '-1') used.add(lifetime);
  else if (lifetime) {
    declined.set(lifetime, 'The session cookie ends with the browser. Use session.absoluteTimeout, or rememberMe.');
  }
  for (const entry of [
    ...stockLines(sessionCookie, /^SimpleCookie$/),
    ...stockLines(rememberCookie, /^SimpleCookie$/),
    ...stockLines(rememberMe, /^CookieRememberMeManager$/),
  ]) {
    used.add(entry);
  }
  return { options, declined };
}
