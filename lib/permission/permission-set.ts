import { AnswerMemo } from './answer-memo';
import { GrantIndex } from './grant-index';
import type { Permission, PermissionResolver } from './permission';
import { type PermittedValues, permittedValues } from './permitted-values';
import { partsOf, toPermission, WildcardPermission } from './wildcard-permission';
import { type Grant, partsImply, toGrant } from './wildcard-syntax';

export interface PermissionSetOptions {
  /** Reads every string, granted or wanted, in place of the wildcard syntax. */
  resolver?: PermissionResolver;
  /** Letter case counts, in grants and in checks. Default `false`. */
  caseSensitive?: boolean;
  /** Is told of each malformed grant, which then grants nothing. Without it, such a grant throws. */
  onMalformed?: (grant: unknown, error: Error) => void;
}

interface CustomGrant {
  permission: Permission;
  /** The string that a resolver made it from. */
  text: string | undefined;
}

/** Grants, compiled so that a check costs the same however many there are. Custom objects are asked one by one. */
export class PermissionSet {
  readonly caseSensitive: boolean;
  private readonly index: GrantIndex;
  private readonly custom: CustomGrant[] = [];
  private readonly resolver: PermissionResolver | undefined;
  /** Stays empty where an application's code has a say, since that may answer differently next time. */
  private readonly memo: AnswerMemo;

  constructor(
    granted: Iterable<string | Permission>,
    { resolver, caseSensitive, onMalformed }: PermissionSetOptions = {},
  ) {
    // A string is iterable too, and 'a:*' read letter by letter would grant '*'.
    if (typeof granted === 'string' || typeof granted?.[Symbol.iterator] !== 'function') {
      throw new TypeError('PermissionSet takes a list of permissions, such as ["order:read"].');
    }
    this.caseSensitive = caseSensitive === true;
    const wildcards: Grant[] = [];
    for (const grant of granted) {
      let permission: Permission;
      try {
        permission = toPermission(grant, resolver, this.caseSensitive);
      } catch (error) {
        if (!onMalformed) throw error;
        onMalformed(grant, error as Error);
        continue;
      }
      // A permission that heeds case by itself does not fit an index that does not.
      if (isPlainWildcard(permission) && (this.caseSensitive || !permission.keepsCase))
        wildcards.push(toGrant(permission.text, partsOf(permission, this.caseSensitive)));
      else this.custom.push({ permission, text: typeof grant === 'string' ? grant : undefined });
    }
    this.resolver = resolver;
    this.index = new GrantIndex(wildcards);
    this.memo = new AnswerMemo(wildcards.length);
  }

  /** Does one grant imply the whole of `wanted`? Throws `InvalidPermissionError` when `wanted` is malformed. */
  implies(wanted: string | Permission): boolean {
    return this.memo.get(wanted as string) ?? this.decide(wanted);
  }

  /** The text of a grant that implies `wanted`. */
  findGrant(wanted: string | Permission): string | undefined {
    const grant = this.find(wanted);
    return grant && (grant.text ?? describe((grant as CustomGrant).permission));
  }

  /** The wildcard grants that come closest to implying `wanted`, the closest first. */
  nearestMisses(wanted: string | Permission, count = 3): string[] {
    const permission = toPermission(wanted, this.resolver);
    if (!(permission instanceof WildcardPermission)) return [];
    return textsOf(this.index.nearestMisses(partsOf(permission, this.caseSensitive))).slice(0, Math.max(count, 0));
  }

  /**
   * The values that may stand for the `?` in a template such as `order:read:?`. It leaves out what only a custom
   * `Permission` allows, and throws when there is a resolver, which could read each value differently.
   */
  permittedValues(template: string): PermittedValues {
    if (this.resolver) {
      throw new Error('permittedValues() cannot list what a permission resolver allows. Check each value instead.');
    }
    return permittedValues(this.index.grants, template, this.caseSensitive);
  }

  /** The wildcard grants, from which a browser can build the same set. Custom objects are left out. */
  toStrings(): string[] {
    return textsOf(this.index.grants);
  }

  private decide(wanted: string | Permission): boolean {
    if (typeof wanted !== 'string' || this.resolver || this.custom.length > 0) return this.find(wanted) !== undefined;
    const answer = this.caseSensitive ? this.find(wanted) !== undefined : this.index.impliesText(wanted);
    this.memo.offer(wanted, answer);
    return answer;
  }

  private find(wanted: string | Permission): Grant | CustomGrant | undefined {
    const given = toPermission(wanted, this.resolver, this.caseSensitive);
    // A custom grant that is built on WildcardPermission learns from what it is asked that case counts.
    const asked =
      this.caseSensitive && isPlainWildcard(given) && !given.keepsCase
        ? new WildcardPermission(given.text, this)
        : given;
    const grant = asked instanceof WildcardPermission ? this.index.find(partsOf(asked, this.caseSensitive)) : undefined;
    // An async implies() gives a promise, which is truthy whatever it holds.
    return (
      grant ??
      this.custom.find(({ permission }) => permission.implies(asked) === true && !this.missesByCase(permission, asked))
    );
  }

  /** Subclasses of WildcardPermission that were built without the option still compare without case. */
  private missesByCase(granted: Permission, asked: Permission): boolean {
    if (!this.caseSensitive || !(granted instanceof WildcardPermission && asked instanceof WildcardPermission))
      return false;
    const implies = (keepsCase: boolean): boolean => partsImply(partsOf(granted, keepsCase), partsOf(asked, keepsCase));
    return !implies(true) && implies(false);
  }
}

function isPlainWildcard(permission: Permission): permission is WildcardPermission {
  return permission instanceof WildcardPermission && permission.implies === WildcardPermission.prototype.implies;
}

function textsOf(grants: readonly Grant[]): string[] {
  return [...new Set(grants.map(({ text }) => text))];
}

function describe(permission: { toString(): string }): string {
  const hasText = typeof permission.toString === 'function' && permission.toString !== Object.prototype.toString;
  return hasText ? permission.toString() : `[${permission.constructor?.name ?? 'Object'}]`;
}
