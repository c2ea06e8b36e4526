import { InvalidPermissionError } from './invalid-permission.error';
import type { Permission, PermissionResolver } from './permission';
import { parseParts, type Part, partsImply, trim } from './wildcard-syntax';

/**
 * A permission such as `order:read,update:7`: parts between colons, each a list of words or `*`. Inner spaces count, and
 * letter case only with `caseSensitive`. At most 65,536 characters and 256 parts.
 */
export class WildcardPermission implements Permission {
  /** @internal */
  readonly text: string;
  /** @internal */
  readonly parts: readonly Part[];

  /** @internal */
  readonly keepsCase: boolean;

  /** Throws `InvalidPermissionError` when `text` is malformed. */
  constructor(text: string, options?: { caseSensitive?: boolean }) {
    this.keepsCase = options?.caseSensitive === true;
    this.parts = parseParts(text, this.keepsCase);
    this.text = trim(text);
  }

  /** Always false for a permission of another class. Letter case counts if it does for either. */
  implies(other: string | Permission): boolean {
    const wanted = toPermission(other);
    if (!(wanted instanceof WildcardPermission)) return false;
    const keepsCase = this.keepsCase || wanted.keepsCase;
    return partsImply(partsOf(this, keepsCase), partsOf(wanted, keepsCase));
  }

  toString(): string {
    return this.keepsCase ? this.text : this.text.toLowerCase();
  }
}

/** @internal */
export function partsOf(permission: WildcardPermission, keepsCase: boolean): readonly Part[] {
  return permission.keepsCase === keepsCase ? permission.parts : parseParts(permission.text, keepsCase);
}

/** @internal */
export function toPermission(value: unknown, resolver?: PermissionResolver, caseSensitive?: boolean): Permission {
  if (typeof value === 'string')
    return resolver ? resolve(value, resolver) : new WildcardPermission(value, { caseSensitive });
  if (isPermission(value)) return value;
  throw new InvalidPermissionError(value, 'is neither a string nor an object with an implies method');
}

/** @internal */
export function isPlainWildcard(permission: Permission): permission is WildcardPermission {
  return permission instanceof WildcardPermission && permission.implies === WildcardPermission.prototype.implies;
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
