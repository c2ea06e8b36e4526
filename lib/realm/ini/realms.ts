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
  /** The lines that this accounts for. */
  lines: readonly IniEntry[];
}

const REALM_NAME = /realm(Impl|\d+)?$/i;

/** @param path where the file is. Text is taken for a `shiro.ini`. */
export function readRealms(beans: Beans, path: string | URL = 'shiro.ini'): FileRealms {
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
  // A subclass of IniRealm that is given this file reads its [users] too.
  const isOn = own.some(isInUse) || javaInUse.some((name) => namesFile(beans.get(name), path));
  return {
    own,
    java,
    javaInUse,
    whySwitchedOff: isOn ? undefined : explain(beans.get('iniRealm')?.definition, own, list),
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

function readsFile(bean: Bean, path: string | URL): boolean {
  if (!bean.definition || shiroClassName(bean.definition.value) !== 'IniRealm') return false;
  return !bean.properties.has('resourcePath') || namesFile(bean, path);
}

function namesFile(bean: Bean | undefined, path: string | URL): boolean {
  const resource = bean?.properties.get('resourcePath')?.entry?.value;
  return (
    resource !== undefined && fileNameOf(resource) === fileNameOf(path instanceof URL ? fileURLToPath(path) : path)
  );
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
