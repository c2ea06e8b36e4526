import { type IniEntry, IniLineError } from './parser';

const MAX_PATH_STEPS = 16;

/** A Java object that [main] names. Nothing is built: this records only what the lines say of it. */
export interface Bean {
  /** The line `name = some.Class`. Objects that Shiro supplies itself have none. */
  definition?: IniEntry;
  properties: Map<string, Property>;
}

export interface Property {
  /** The latest line that set it. There is none if lines only reach through it. */
  entry?: IniEntry;
  /** What a `$name` value refers to. */
  bean: Bean;
}

/** The objects of [main] by name, so that a setting is found whichever reference it was made through. */
export function readBeans(main: readonly IniEntry[]): Map<string, Bean> {
  const beans = new Map<string, Bean>();
  const named = (name: string): Bean => {
    if (!beans.has(name)) beans.set(name, { properties: new Map() });
    return beans.get(name)!;
  };
  // As in Shiro, objects are made before any property is set.
  for (const entry of main) if (isDefinition(entry)) named(entry.key.split('.')[0]!).definition = entry;
  for (const entry of main) {
    if (isDefinition(entry)) continue;
    const [name = '', ...path] = entry.key.split('.');
    if (path.length > MAX_PATH_STEPS) throw new IniLineError(entry.line, `The name has over ${MAX_PATH_STEPS} dots.`);
    const last = path.pop()!;
    const owner = path.reduce(propertyBean, named(name));
    const bean = /^\$[^\s,{]+$/.test(entry.value) ? named(entry.value.slice(1)) : { properties: new Map() };
    owner.properties.set(last, { entry, bean });
  }
  return beans;
}

export function isDefinition({ key }: IniEntry): boolean {
  return /^[^.]*(\.class)?$/.test(key);
}

/** `undefined` for a class that is not Apache Shiro's own. */
export function shiroClassName(className: string): string | undefined {
  return /^org\.apache\.shiro\.[a-z.]+\.([A-Z]\w*)$/.exec(className)?.[1];
}

function propertyBean(owner: Bean, name: string): Bean {
  if (!owner.properties.has(name)) owner.properties.set(name, { bean: { properties: new Map() } });
  return owner.properties.get(name)!.bean;
}
