import type { AnswerMemo } from './answer-memo';
import { CompiledGrants, compileGrants, type CustomGrant, type PermissionSetOptions } from './compile-grants';
import type { WildcardIndex } from './grant-index';
import { nearestMisses } from './nearest-misses';
import type { Permission, PermissionResolver } from './permission';
import { type PermittedValues, permittedValues } from './permitted-values';
import type { Condition } from './rules/condition';
import { withPlainSpellings } from './rules/id-spellings';
import type { ReadRule } from './rules/read-rules';
import { permitsOn, permittedWhere } from './rules/record-checks';
import type { Rule } from './rules/rule';
import type { OnUndecided, RuleSet } from './rules/rule-set';
import { snapshotOf } from './rules/snapshot';
import { atOnce } from './steps';
import { isPlainWildcard, partsOf, toPermission, WildcardPermission } from './wildcard-permission';
import { type Grant, type Part, partsImply } from './wildcard-syntax';

/** Grants, compiled so that a check costs the same however many there are. Custom objects are asked one by one. */
export class PermissionSet {
  readonly caseSensitive: boolean;
  /** @internal */
  readonly rules: RuleSet | undefined;
  /** @internal */
  readonly onUndecided: OnUndecided | undefined;
  private readonly index: WildcardIndex;
  private readonly custom: readonly CustomGrant[];
  private readonly resolver: PermissionResolver | undefined;
  /** Stays empty where an application's code has a say, since that may answer differently next time. */
  private readonly memo: AnswerMemo;

  /** @internal */
  constructor(granted: CompiledGrants, options: PermissionSetOptions);
  constructor(granted: Iterable<string | Permission>, options?: PermissionSetOptions);
  constructor(granted: Iterable<string | Permission> | CompiledGrants, options: PermissionSetOptions = {}) {
    const compiled = granted instanceof CompiledGrants ? granted : atOnce(compileGrants(granted, options));
    this.caseSensitive = options.caseSensitive === true;
    this.resolver = options.resolver;
    this.index = compiled.index;
    this.custom = compiled.custom;
    this.memo = compiled.memo;
    this.rules = compiled.rules;
    this.onUndecided = options.onUndecided;
  }

  /**
   * Does one grant imply the whole of `wanted`, with no deny that overlaps it? Throws `InvalidPermissionError` when
   * `wanted` is malformed.
   */
  implies(wanted: string | Permission): boolean {
    return this.memo.get(wanted as string) ?? this.decide(wanted);
  }

  /** Is it allowed on this record? The placeholders, as in `order:update:{id}`, are the record's fields. */
  impliesOn(template: string, record: object | null | undefined): boolean {
    return permitsOn([this], template, record);
  }

  /** The records for which `impliesOn` holds. */
  permittedWhere(template: string): Condition {
    return permittedWhere([this], template);
  }

  /** The text of a grant that implies `wanted`. */
  findGrant(wanted: string | Permission): string | undefined {
    const grant = this.find(wanted);
    return grant && !this.findDeny(wanted) ? textOf(grant) : undefined;
  }

  /** The wildcard grants that come closest to implying `wanted`, the closest first. */
  nearestMisses(wanted: string | Permission, count = 3): string[] {
    const permission = toPermission(wanted, this.resolver);
    if (!(permission instanceof WildcardPermission)) return [];
    const parts = partsOf(permission, this.caseSensitive);
    return textsOf(nearestMisses(this.index.nearby(parts), parts)).slice(0, Math.max(count, 0));
  }

  /**
   * The values that may stand for the `?` in a template such as `order:read:?`. It leaves out what only a custom
   * `Permission` allows, and throws when there is a resolver, which could read each value differently.
   */
  permittedValues(template: string): PermittedValues {
    return permittedValues([this], template);
  }

  /** The wildcard grants that no deny cuts into. With `toRules`, a browser can build the same set, but for custom objects. */
  toStrings(): string[] {
    return snapshotOf([this]).permissions;
  }

  /** As JSON data: the rules, and the grants that `toStrings` leaves to them. */
  toRules(): Rule[] {
    return this.rules ? snapshotOf([this]).rules : [];
  }

  /** @internal */
  get hasResolver(): boolean {
    return this.resolver !== undefined;
  }

  /** @internal */
  wildcardGrants(): readonly Grant[] {
    return this.index.grants;
  }

  /** @internal */
  wildcardGrantsInOrder(): readonly Grant[] {
    return this.index.inOrder();
  }

  /** @internal */
  findWildcardGrant(wanted: readonly Part[]): Grant | undefined {
    return this.index.find(wanted);
  }

  /** @internal */
  findCustomGrant(wanted: string): string | undefined {
    const grant = this.custom.length > 0 ? this.find(wanted) : undefined;
    return grant && textOf(grant);
  }

  /** @internal A deny that overlaps `wanted`, whatever its condition. */
  findDeny(wanted: string | Permission): ReadRule | undefined {
    const { rules, caseSensitive } = this;
    if (!rules) return undefined;
    const asked = toPermission(wanted, this.resolver, caseSensitive);
    if (asked instanceof WildcardPermission) return rules.findDeny(withPlainSpellings(partsOf(asked, caseSensitive)));
    // Of another kind of permission, only `*` is known to overlap it.
    return rules.all.find(({ isDeny, parts }) => isDeny && parts.length === 0);
  }

  private decide(wanted: string | Permission): boolean {
    const isPlain = typeof wanted === 'string' && !this.resolver && this.custom.length === 0;
    const isGranted = isPlain && !this.caseSensitive ? this.index.impliesText(wanted) : this.find(wanted) !== undefined;
    const answer = isGranted && !this.findDeny(wanted);
    if (isPlain) this.memo.offer(wanted, answer);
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

function textsOf(grants: readonly Grant[]): string[] {
  return [...new Set(grants.map(({ text }) => text))];
}

function textOf(grant: Grant | CustomGrant): string {
  return grant.text ?? describe((grant as CustomGrant).permission);
}

function describe(permission: { toString(): string }): string {
  const hasText = typeof permission.toString === 'function' && permission.toString !== Object.prototype.toString;
  return hasText ? permission.toString() : `[${permission.constructor?.name ?? 'Object'}]`;
}
