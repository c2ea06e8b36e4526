import { ConfigurationError } from '../../errors/system.errors';
import type { Caller } from '../../login/caller';
import type { PermissionResolver } from '../../permission';
import { PermissionTemplate } from '../../permission/permission-template';
import { checkPermissions, deny, denyUnauthenticated } from '../../subject/denial';
import { quote } from '../../support/logger';

export type Params = Readonly<Record<string, unknown>>;

/** Where a placeholder's value starts, and the properties to follow from there. */
interface Source {
  /** Absent in `{0}`. */
  name?: string;
  /** Absent when no one argument is bound to `name`. */
  argument?: number;
  path: readonly string[];
}

/** One `@RequiresPermissions` of one method, with its placeholders worked out ahead of the calls. */
export class PermissionCheck {
  /** The `id` of each `{id}` and `{id.x}`. */
  readonly names: readonly string[];
  private readonly templates: readonly PermissionTemplate[];
  private readonly needed: 'all' | 'any';
  private readonly sources = new Map<string, Source>();

  constructor(
    { values, needed }: { values: readonly string[]; needed: 'all' | 'any' },
    resolver: PermissionResolver | undefined,
    namedArguments: ReadonlyMap<string, readonly number[]>,
    private readonly label: string,
  ) {
    this.needed = needed;
    try {
      this.templates = values.map((text) => new PermissionTemplate(text, resolver));
    } catch (error) {
      throw new ConfigurationError(`@RequiresPermissions on ${label} is malformed: ${(error as Error).message}`);
    }
    for (const placeholder of this.templates.flatMap(({ placeholders }) => placeholders)) {
      const [name = '', ...path] = placeholder.split('.');
      const bound = namedArguments.get(name) ?? [];
      const argument = bound.length === 1 ? bound[0] : undefined;
      this.sources.set(placeholder, /^\d+$/.test(name) ? { argument: Number(name), path } : { name, argument, path });
    }
    this.names = [...this.sources.values()].flatMap(({ name }) => name ?? []);
  }

  needsArguments(hasRoute: boolean): boolean {
    return this.sources.size > (hasRoute ? this.names.length : 0);
  }

  check(caller: Caller, params: Params | undefined, args: readonly unknown[] | undefined): void {
    if (!args && this.needsArguments(params !== undefined)) {
      if (caller.identities) return;
      throw denyUnauthenticated(caller, `a known user, for ${this.label}`);
    }
    const wanted: string[] = [];
    for (const template of this.templates) {
      const permission = template.fill((placeholder) => valueOf(this.sources.get(placeholder)!, params, args));
      if (permission === undefined) throw deny(caller, `a usable value for ${quote(template.text)}, for ${this.label}`);
      wanted.push(permission);
    }
    checkPermissions(caller, wanted, this.needed);
  }
}

function valueOf({ name, argument, path }: Source, params: Params | undefined, args: readonly unknown[] = []): unknown {
  let value = params && name !== undefined ? params[name] : argument === undefined ? undefined : args[argument];
  for (const key of path) value = typeof value === 'object' && value ? (value as Params)[key] : undefined;
  return value;
}
