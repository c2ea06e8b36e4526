import { quote } from '../../support/logger';
import { type Beans, isDefinition, linesBehind, ownerOf, referencesIn, shiroClassName } from './beans';
import { isPrivateSalt } from './matcher';
import { type IniEntry, type IniSections, objectLines } from './parser';
import type { FileRealms } from './realms';
import { builtInFilterFor, isBuiltInFilter } from './restrictions';

/** By the class's name without its package, or else a telling property, so that most subclasses are known too. */
const REALMS: readonly [className: RegExp, replacement: string, property?: RegExp][] = [
  [/Jdbc/i, 'a TypeOrmRealm from nestjs-shiro/typeorm', /^(dataSource|(authentication|userRoles)Query)$/],
  [/ActiveDirectory/, 'an ActiveDirectoryRealm from nestjs-shiro/ldap', /^principalSuffix$/],
  [/Ldap/i, 'an LdapRealm from nestjs-shiro/ldap', /^(userDnTemplate|(ldapC|c)ontextFactory)$/],
  [/^IniRealm$/, 'an IniRealm for that file'],
  [/^(Properties|TextConfiguration|SimpleAccount)Realm$/, 'a SimpleAccountRealm with its accounts'],
  [/(Cas|Pac4j)Realm$/, 'a realm for the users of a Passport strategy, through nestjs-shiro/passport,'],
];

/** By `key=value`. The advice also goes for the objects that the line refers to. */
const SETTINGS: readonly [line: RegExp, advice: string][] = [
  [/\.sessionDAO[.=]/, 'Sessions are kept where the option store says, such as a RedisStore or TypeOrmStore.'],
  [/\.(cacheManager[.=]|\w*[cC]ach(ingEnabled|eName)=)/, 'The option cache sets what is cached, and where.'],
  [/\.(session|authentication)Listeners=/, 'Listen with securityManager.on().'],
  [/\.(en|de)?(cryptionC|c)ipherKey=/, 'Remember-me needs no key here: its tokens are random, and kept in the store.'],
  [/\.(sessionValidation\w+[.=]|deleteInvalidSessions=)/, 'The store removes expired sessions by itself.'],
  [/\.globalSessionTimeout=-/, 'Sessions always expire. Set session.timeout and session.absoluteTimeout.'],
  [
    /\.(sessionStorageEnabled=false|(sessionStorageEvaluator|subjectDAO|subjectFactory)=)/,
    'Add noSessionCreation to the rules that must start no session.',
  ],
  [/\.sessionIdCookieEnabled=/, 'Set session.cookie: false and session.header.'],
  [/\.sessionIdUrlRewritingEnabled=/, 'A session id never goes in a URL. Without cookies, set session.header.'],
  [/\.httpOnly=/, 'Cookies are always HttpOnly. For a script that needs the id, set session.header.'],
  [/\.rolePermissionResolver=/, 'Give the permissions of roles in [roles], or in your realm.'],
  [/\.authenticationStrategy=/, 'The option authenticationStrategy says how several realms decide a login.'],
  [/^securityManager\.authenticator=/, 'The option authenticationStrategy says how several realms decide a login.'],
  [/^securityManager\.authorizer=/, 'Realms give the grants, and the option permissionResolver reads them.'],
  [/^securityManager\.sessionManager=/, 'The options session and store take the place of a session manager.'],
  [/^securityManager\.rememberMeManager=/, 'The option rememberMe takes the place of a remember-me manager.'],
  [/^securityManager=/, 'ShiroModule builds the security manager from its options.'],
  [
    /^(?!shiro\.)\w+\.(login|success|unauthorized|redirect)Url=/,
    'One loginUrl, successUrl, unauthorizedUrl and logoutRedirectUrl serve all filters. Set the option of that name.',
  ],
  [/^ssl\.hsts[.=]/, 'Send Strict-Transport-Security from your proxy, or with helmet.'],
  [/^logout\.postOnlyLogout=/, 'To log out on a GET too, write logout[GET, POST] in the rule.'],
  [/^authc\.failureKeyAttribute=/, 'A failed login is in the session attribute shiroLoginFailure.'],
  [/^filterChainResolver\.allowAccessByDefault=true/, 'To let other URLs through, end [urls] with /** = anon.'],
];

/** What takes the place of each line that we cannot apply, where something does. */
export function adviseOn(sections: IniSections, beans: Beans, realms: FileRealms): Map<IniEntry, string> {
  const advice = new Map<IniEntry, string>();
  const seen = new Set(['securityManager', ...realms.own]);
  const give = (text: string, lines: readonly IniEntry[]): void => {
    for (const entry of lines) if (!advice.has(entry)) advice.set(entry, text);
  };

  const hasPrivateSalt = objectLines(sections).some(isPrivateSalt);
  const caution =
    realms.whySwitchedOff && sections.users.length > 0
      ? ' Delete [users] before you remove its lines, or those accounts may log in again.'
      : '';
  for (const name of realms.javaInUse) {
    give(adviceOnRealm(name, beans, hasPrivateSalt) + caution, linesBehind([name], beans, seen));
  }
  for (const definition of javaFilters(sections)) {
    give(adviceOnFilter(definition), linesBehind([ownerOf(definition)], beans, seen));
  }
  const settings = objectLines(sections).filter((entry) => !advice.has(entry));
  for (const [pattern, text] of SETTINGS) {
    for (const entry of settings.filter(({ key, value }) => pattern.test(`${key}=${value}`))) {
      give(text, [entry, ...linesBehind(referencesIn(entry), beans, seen)]);
    }
  }
  give(
    'A filter cannot be switched off. Take it out of the rules.',
    settings.filter((it) => isBuiltInFilter(ownerOf(it)) && /^\w+\.enabled=false$/i.test(`${it.key}=${it.value}`)),
  );
  return advice;
}

function adviceOnRealm(name: string, beans: Beans, hasPrivateSalt: boolean): string {
  const bean = beans.get(name);
  const className = bean?.definition?.value ?? '';
  const properties = [...(bean?.properties.keys() ?? [])];
  const known =
    REALMS.find(([pattern]) => pattern.test(className.slice(className.lastIndexOf('.') + 1))) ??
    REALMS.find(([, , telling]) => properties.some((property) => telling?.test(property)));
  const replacement = known?.[1] ?? 'a class that extends AuthorizingRealm';
  const matcher = bean?.properties.get('credentialsMatcher')?.bean.definition;
  const advice = `The Java realm ${quote(name)} is not built. Put ${replacement} in the option realms.`;
  if (matcher && hasPrivateSalt)
    return `${advice} A private salt needs a HashedCredentialsMatcher with the option input.`;
  if (matcher) return `${advice} ${adviceOnMatcher(shiroClassName(matcher.value))}`;
  // Shiro's default compares plain text, and ours needs a hash.
  return shiroClassName(className) === 'JdbcRealm'
    ? `${advice} ${adviceOnMatcher('SimpleCredentialsMatcher')}`
    : advice;
}

function adviceOnMatcher(stockName = ''): string {
  if (stockName === 'PasswordMatcher') return 'Its default matcher reads the hashes of a PasswordMatcher.';
  if (stockName === 'SimpleCredentialsMatcher') return 'For plain-text passwords, give it a SimpleCredentialsMatcher.';
  return /^(Hashed|Md|Sha)/.test(stockName)
    ? 'Give it a HashedCredentialsMatcher with the same algorithm, iterations and encoding.'
    : 'Give it a credentialsMatcher that does what the Java one did.';
}

/** The definitions of filters under names that are not ours. */
function javaFilters(sections: IniSections): IniEntry[] {
  const inRules = new Set(sections.urls.flatMap(({ value }) => value.split(/\[[^\][]*\]|[\s,]/)));
  const inFilters = new Set(sections.filters);
  return objectLines(sections).filter(
    (entry) =>
      isDefinition(entry) &&
      !isBuiltInFilter(ownerOf(entry)) &&
      (inFilters.has(entry) || inRules.has(ownerOf(entry)) || entry.value.endsWith('Filter')),
  );
}

function adviceOnFilter(definition: IniEntry): string {
  const name = ownerOf(definition);
  const builtIn = builtInFilterFor(definition.value);
  const fix = builtIn
    ? `Write ${builtIn} in its place in [urls]`
    : 'Put a UrlFilter of that name in the option filters';
  return `The Java filter ${quote(name)} is not built. ${fix}.`;
}
