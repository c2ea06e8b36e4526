import { type IniEntry, IniLineError } from './parser';

const MAX_PATH_STEPS = 16;

/** A Java object that [main] names. Nothing is built: this records only what the lines say of it. */
export interface Bean {
  /** The line `name = some.Class`. Objects that Shiro supplies itself have none. */
  definition?: IniEntry;
  properties: Map<string, Property>;
  /** The lines that start with its name. */
  lines: IniEntry[];
}

export type Beans = ReadonlyMap<string, Bean>;

export interface Property {
  /** The latest line that set it. There is none if lines only reach through it. */
  entry?: IniEntry;
  /** What a `$name` value refers to. */
  bean: Bean;
}

/** The objects of [main] by name, so that a setting is found whichever reference it was made through. */
export function readBeans(main: readonly IniEntry[]): Beans {
  const beans = new Map<string, Bean>();
  const named = (name: string): Bean => {
    if (!beans.has(name)) beans.set(name, newBean());
    return beans.get(name)!;
  };
  // As in Shiro, objects are made before any property is set.
  for (const entry of main) if (isDefinition(entry)) named(ownerOf(entry)).definition = entry;
  for (const entry of main) {
    named(ownerOf(entry)).lines.push(entry);
    if (isDefinition(entry)) continue;
    const [name = '', ...path] = entry.key.split('.');
    if (path.length > MAX_PATH_STEPS) throw new IniLineError(entry.line, `The name has over ${MAX_PATH_STEPS} dots.`);
    const last = path.pop()!;
    const owner = path.reduce(propertyBean, named(name));
    const bean = /^\$[^\s,{]+$/.test(entry.value) ? named(entry.value.slice(1)) : newBean();
    owner.properties.set(last, { entry, bean });
  }
  return beans;
}

export function isDefinition({ key }: IniEntry): boolean {
  return /^[^.]*(\.class)?$/.test(key);
}

/** The name of the object that a line defines or sets. */
export function ownerOf({ key }: IniEntry): string {
  return key.split('.', 1)[0]!;
}

/** The names in a value such as `$one, $two`. */
export function referencesIn({ value }: IniEntry): string[] {
  const items = value.split(/\s[#;]/, 1)[0]!.split(',');
  return items.flatMap((item) => /^\$([^\s{]+)$/.exec(item.trim())?.[1] ?? []);
}

/** The lines of these objects, and of all that they refer to. Names in `seen` are passed over, and the others join it. */
export function linesBehind(names: readonly string[], beans: Beans, seen: Set<string>): IniEntry[] {
  const lines: IniEntry[] = [];
  const pending = [...names];
  for (const name of pending) {
    if (seen.has(name)) continue;
    seen.add(name);
    for (const entry of beans.get(name)?.lines ?? []) {
      lines.push(entry);
      for (const reference of referencesIn(entry)) pending.push(reference);
    }
  }
  return lines;
}

/** What Shiro's `securityManager` has at the end of these properties. An object that it cannot reach has no effect. */
export function managerPart(beans: Beans, ...path: string[]): Property | undefined {
  const manager = beans.get('securityManager');
  return path.reduce<Property | undefined>(
    (part, name) => part?.bean.properties.get(name),
    manager && { bean: manager },
  );
}

/** The lines that make a part and put it in place, if its class is this one of Shiro's. */
export function stockLines(part: Property | undefined, className: RegExp): IniEntry[] {
  const definition = part?.bean.definition;
  return part?.entry && definition && className.test(shiroClassName(definition.value) ?? '')
    ? [definition, part.entry]
    : [];
}

/** `undefined` for a class that is not Apache Shiro's own. */
export function shiroClassName(className: string): string | undefined {
  return /^org\.apache\.shiro\.[a-z.]+\.([A-Z]\w*)$/.exec(className)?.[1];
}

function propertyBean(owner: Bean, name: string): Bean {
  if (!owner.properties.has(name)) owner.properties.set(name, { bean: newBean() });
  return owner.properties.get(name)!.bean;
}

function newBean(): Bean {
  return { properties: new Map(), lines: [] };
}
