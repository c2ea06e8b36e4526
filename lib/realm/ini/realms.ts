import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { quote } from '../../support/logger';
import { type Bean, type Beans, managerPart, referencesIn, shiroClassName } from './beans';
import type { IniEntry } from './parser';

/** The realms that Shiro would make of a file, by their names in [main]. */
export interface FileRealms {
  /** Those that read this file's [users]. */
  own: readonly string[];
  /** All others, whether in use or not. */
  java: readonly string[];
  javaInUse: readonly string[];
  /** Set if Shiro would ask none of `own`: the cause, and the fix. */
  whySwitchedOff?: string;
  /** Set if the accounts are on only because a resource has this file's name, and so may be another file. */
  doubt?: string;
  /** The lines that this accounts for. */
  lines: readonly IniEntry[];
}

const REALM_NAME = /realm(Impl|\d+)?$/i;

const ABSOLUTE = /^([/\\]|[a-z]:[/\\]|url:)/i;

/** Text, which has no `path`, is taken for a `shiro.ini`. */
export function readRealms(beans: Beans, file: { path?: string | URL; credentialsMatcher?: unknown }): FileRealms {
  const path = file.path instanceof URL ? fileURLToPath(file.path) : file.path;
  const implicit = beans.get('iniRealm')?.definition ? [] : ['iniRealm'];
  const own = [...implicit, ...[...beans].flatMap(([name, bean]) => (readsFile(bean, path) ? name : []))];
  const list = realmList(beans);
  const listed = new Set(list && referencesIn(list));
  const ownNames = new Set(own);
  const java = [...new Set([...listed, ...beans.keys()])].filter(
    (name) => !ownNames.has(name) && (listed.has(name) || looksLikeRealm(beans.get(name))),
  );
  const isInUse = (name: string): boolean => !list || listed.has(name);
  const ownLines = own
    .flatMap((name) => beans.get(name)?.lines ?? [])
    .filter(({ key }) => /^[^.]*(\.resourcePath)?$/.test(key));
  const javaInUse = java.filter(isInUse);
  // A subclass of IniRealm reads [users] too, but may set a matcher in its code. Without that, a digest is the password.
  const subclasses = javaInUse.filter((name) => namesFile(beans.get(name), path));
  const readers = [...own.filter(isInUse), ...(file.credentialsMatcher ? subclasses : [])];
  const whyOff = (): string =>
    subclasses[0] === undefined
      ? explain(beans.get('iniRealm')?.definition, own, list)
      : `only the Java realm ${quote(subclasses[0])} reads them, and we cannot tell how it checks a password. To let them in, give IniRealm a credentialsMatcher that does the same`;
  return {
    own,
    java,
    javaInUse,
    whySwitchedOff: readers.length > 0 ? undefined : whyOff(),
    doubt: doubtAbout(
      readers.map((name) => resourceOf(beans.get(name))),
      path,
    ),
    lines: list ? [list, ...ownLines] : ownLines,
  };
}

/** The line that says which realms are asked. Without one, Shiro asks all that the file has. */
function realmList(beans: Beans): IniEntry | undefined {
  const latest = (...entries: (IniEntry | undefined)[]): IniEntry | undefined =>
    entries.reduce((a, b) => (b && (!a || b.line > a.line) ? b : a));
  const ofManager = latest(managerPart(beans, 'realms')?.entry, managerPart(beans, 'realm')?.entry);
  // The manager hands its realms to the authenticator, over any that it had.
  return ofManager && latest(ofManager, managerPart(beans, 'authenticator', 'realms')?.entry);
}

function readsFile(bean: Bean, path: string | undefined): boolean {
  if (!bean.definition || shiroClassName(bean.definition.value) !== 'IniRealm') return false;
  return !bean.properties.has('resourcePath') || namesFile(bean, path);
}

function resourceOf(bean: Bean | undefined): IniEntry | undefined {
  return bean?.properties.get('resourcePath')?.entry;
}

/** A class path or a working directory is unknown here, so for those only the name can be compared. */
function namesFile(bean: Bean | undefined, path: string | undefined): boolean {
  const resource = resourceOf(bean);
  if (!resource) return false;
  if (ABSOLUTE.test(locationOf(resource))) return isFile(resource, path);
  return fileNameOf(resource.value) === fileNameOf(path ?? 'shiro.ini');
}

function isFile(resource: IniEntry, path: string | undefined): boolean {
  return path !== undefined && resolve(locationOf(resource)) === resolve(path);
}

function locationOf({ value }: IniEntry): string {
  return value.replace(/^(url:)?file:/i, '');
}

/** @param resources what each realm that keeps the accounts on is told to read */
function doubtAbout(resources: readonly (IniEntry | undefined)[], path: string | undefined): string | undefined {
  const [first] = resources;
  if (!first || resources.some((resource) => !resource || isFile(resource, path))) return undefined;
  return `${quote(first.key)} in line ${first.line} names a file of the same name, which is taken for this one. If it is this one, remove that realm from [main] and name $iniRealm in its place. If not, delete [users]`;
}

function fileNameOf(path: string): string | undefined {
  return path.split(/[/\\:]/).at(-1);
}

function looksLikeRealm(bean: Bean | undefined): boolean {
  if (!bean?.definition) return false;
  const { key, value } = bean.definition;
  return REALM_NAME.test(key) || REALM_NAME.test(value) || bean.properties.has('credentialsMatcher');
}

function explain(redefinition: IniEntry | undefined, own: readonly string[], list: IniEntry | undefined): string {
  if (own[0] === undefined || !list) {
    return `line ${redefinition?.line} gives the name iniRealm to another realm. To let them in, remove that line`;
  }
  return `${quote(list.key)} in line ${list.line} leaves out $${own[0]}. To let them in, add it there, or remove that line`;
}
