import { InvalidPermissionError } from './invalid-permission.error';
import type { Permission, PermissionResolver } from './permission';
import { parseParts, type Part, partsImply, trim } from './wildcard-syntax';

/**
 * A permission such as `order:read,update:7`: parts between colons, each a list of words or `*`. Letter case does not
 * count, and inner spaces do. At most 65,536 characters and 256 parts.
 */
export class WildcardPermission implements Permission {
  /** @internal */
  readonly text: string;
  /** @internal */
  readonly parts: readonly Part[];

  /** Throws `InvalidPermissionError` when `text` is malformed. */
  constructor(text: string) {
    this.parts = parseParts(text);
    this.text = trim(text);
  }

  /** Always false for a permission of another class. */
  implies(other: string | Permission): boolean {
    const wanted = toPermission(other);
    return wanted instanceof WildcardPermission && partsImply(this.parts, wanted.parts);
  }

  toString(): string {
    return this.text.toLowerCase();
  }
}

/** @internal */
export function toPermission(value: unknown, resolver?: PermissionResolver): Permission {
  if (typeof value === 'string') return resolver ? resolve(value, resolver) : new WildcardPermission(value);
  if (isPermission(value)) return value;
  throw new InvalidPermissionError(value, 'is neither a string nor an object with an implies method');
}

function resolve(text: string, resolver: PermissionResolver): Permission {
  let resolved: unknown;
  try {
    resolved = resolver.resolvePermission(text);
  } catch (cause) {
    if (cause instanceof InvalidPermissionError) throw cause;
    const reason = JSON.stringify(cause instanceof Error ? cause.message : String(cause));
    throw new InvalidPermissionError(text, `was refused by the resolver: ${reason}`, { cause });
  }
  if (isPermission(resolved)) return resolved;
  throw new InvalidPermissionError(text, 'was resolved to something with no implies method');
}

function isPermission(value: unknown): value is Permission {
  return typeof value === 'object' && typeof (value as Partial<Permission> | null)?.implies === 'function';
}
