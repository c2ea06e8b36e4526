import { quote } from '../../support/logger';
import { isDefinition, shiroClassName } from './beans';
import { type IniEntry, IniLineError } from './parser';

/** The names of our filters, each with the class that Shiro has under it. */
const FILTER_CLASSES = new Map<string, string | null>(
  Object.entries({
    anon: 'AnonymousFilter',
    authc: 'FormAuthenticationFilter',
    authcBasic: 'BasicHttpAuthenticationFilter',
    authcBearer: 'BearerHttpAuthenticationFilter',
    invalidRequest: 'InvalidRequestFilter',
    ip: 'IpFilter',
    logout: 'LogoutFilter',
    noAccess: 'NoAccessFilter',
    noSessionCreation: 'NoSessionCreationFilter',
    perms: 'PermissionsAuthorizationFilter',
    port: 'PortFilter',
    rest: 'HttpMethodPermissionFilter',
    roles: 'RolesAuthorizationFilter',
    ssl: 'SslFilter',
    user: 'UserFilter',
    anyPerms: null,
    anyRoles: null,
    noSessionTouch: null,
  }),
);

/** The name of our filter that does what this class of Shiro's does. */
export function builtInFilterFor(className: string): string | undefined {
  const stockName = shiroClassName(className);
  return [...FILTER_CLASSES].find(([, ownClass]) => ownClass === stockName)?.[0];
}

export function isBuiltInFilter(name: string): boolean {
  return FILTER_CLASSES.has(name);
}

/** Filter properties that say nothing of who gets in, or whose value here is the stricter one. */
const HARMLESS_PROPERTY =
  /^((login|success|unauthorized|redirect)Url|(username|password|rememberMe)Param|failureKeyAttribute|applicationName|auth[cz]Scheme|enabled|name|filterOncePerRequest|postOnlyLogout|hsts(\..*)?)$/;

/** Refuses a line of [main] that keeps callers out in Shiro, and would not here. */
export function refuseLostRestriction(entry: IniEntry): void {
  const problem = filterProblem(entry) ?? managerProblem(entry);
  if (problem) {
    const message = `${quote(entry.key)} cannot be applied, and ignoring it could let more callers in.`;
    throw new IniLineError(entry.line, `${message} Remove the line, and ${problem}.`);
  }
}

function filterProblem(entry: IniEntry): string | undefined {
  const { key, value } = entry;
  const [name = '', ...path] = key.split('.');
  const ownClass = FILTER_CLASSES.get(name);
  if (ownClass === undefined) return undefined;
  const ownFilter = `pass a filter of your own in the option filters.${name}`;
  if (name === 'authc' && shiroClassName(value) === 'PassThruAuthenticationFilter') {
    return 'give loginUrl the rule anon, so that a handler of your own takes the form and calls subject.login()';
  }
  if (isDefinition(entry)) return shiroClassName(value) === ownClass ? undefined : ownFilter;

  const property = path.join('.');
  if (HARMLESS_PROPERTY.test(property)) return undefined;
  if (name === 'invalidRequest' && value.toLowerCase() === 'false') return undefined;
  if ((key === 'ssl.port' && value === '443') || (key === 'port.port' && value === '80')) return undefined;
  if (property === 'port') return `write the port in the rule, as ${name}[8443]`;
  if (key === 'ip.authorizedIps') return 'write the addresses in the rule, as ip[10.0.0.0/8]';
  return name === 'invalidRequest' ? 'add invalidRequest to the rules that need it' : ownFilter;
}

function managerProblem(entry: IniEntry): string | undefined {
  const { key, value } = entry;
  const isOwnResolver = key === 'filterChainResolver' && shiroClassName(value) !== 'PathMatchingFilterChainResolver';
  if (isOwnResolver || (key.endsWith('.globalFilters') && value !== 'null')) return 'name the filters in each rule';
  if (key.endsWith('.permissionResolver')) return 'pass the option permissionResolver';
  return undefined;
}
