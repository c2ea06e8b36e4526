import { unescape } from 'node:querystring';
import { quote } from '../../support/logger';
import { pathSegments } from '../../web/path-pattern';
import type { UrlRules } from '../../web/url-rules';
import type { WebSettings } from '../../web/web-settings';
import type { HttpRoute } from './http-routes';

const MAX_ROUTES_NAMED = 5;

/** The pages that browsers are sent to, each with the filter that it most likely wants. */
const PAGES = { loginUrl: 'authc', successUrl: 'authc', unauthorizedUrl: 'anon', logoutRedirectUrl: 'anon' };

/** What is a 403 for everyone only because no rule matches it, with the rule to add. */
export function warningsOfUnmatched(rules: UrlRules, routes: readonly HttpRoute[], settings: WebSettings): string[] {
  const isIni = rules.all[0]?.line !== undefined;
  const list = isIni ? '[urls]' : 'filterChain';
  const asRule = (pattern: string, chain: string): string =>
    isIni ? `${pattern.replace(/[\s=:]/g, '\\$&')} = ${chain}` : `'${pattern}': '${chain}'`;
  const isUnmatched = (path: string): boolean => !rules.firstMatch(pathSegments(path));
  // The form login of authc would take the POST from such a handler.
  const hasOwnLogin = routes.some(({ method, path }) => method === 'POST' && settings.isLoginUrl({ url: path }));

  const warnings: string[] = [];
  for (const option of Object.keys(PAGES) as (keyof typeof PAGES)[]) {
    const url = settings.options[option];
    if (!url?.startsWith('/')) continue;
    const path = unescape(
      settings
        .prefixOf({})
        .within(url)
        .replace(/[?#].*/, ''),
    );
    if (!isUnmatched(path)) continue;
    const rule = asRule(path, option === 'loginUrl' && hasOwnLogin ? 'anon' : PAGES[option]);
    warnings.push(`No URL rule matches ${option} ${quote(path)}, so that page is a 403. Add to ${list}: ${rule}`);
  }

  // A parameter's name stands for its values, so a rule for only one of them does not hide the route.
  const unmatched = routes.filter(({ path }) => isUnmatched(path.replace(/[{}]/g, '')));
  const names = [...new Set(unmatched.map(({ method, path }) => `${method} ${path}`))];
  if (names.length === 0) return warnings;
  const more = names.length > MAX_ROUTES_NAMED ? ` and ${names.length - MAX_ROUTES_NAMED} more` : '';
  return [
    ...warnings,
    `No URL rule matches ${names.slice(0, MAX_ROUTES_NAMED).join(', ')}${more}, so requests there get a 403. End ${list} with ${asRule('/**', 'authc')} to ask for a login, with ${asRule('/**', 'anon')} to let everyone through as Shiro did before 3.0, or with ${asRule('/**', 'noAccess')} to keep the 403.`,
  ];
}
