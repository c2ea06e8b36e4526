import { AnswerMemo } from './answer-memo';
import { detach } from './detach';
import { GrantIndex, type WildcardIndex } from './grant-index';
import type { Permission, PermissionResolver } from './permission';
import { readRules } from './rules/read-rules';
import type { Rule } from './rules/rule';
import { type OnUndecided, RuleSet } from './rules/rule-set';
import { isTimeToYield, type Steps } from './steps';
import { isPlainWildcard, partsOf, toPermission } from './wildcard-permission';
import { type Grant, MAX_LENGTH, toGrant } from './wildcard-syntax';

export interface PermissionSetOptions {
  /** Reads every string, granted or wanted, in place of the wildcard syntax. */
  resolver?: PermissionResolver;
  /** Letter case counts, in grants and in checks. Default `false`. */
  caseSensitive?: boolean;
  /** Denies, and allows with conditions. */
  rules?: readonly Rule[];
  /** Is told of each malformed grant or rule. An allow then grants nothing, and a deny denies. Without it, they throw. */
  onMalformed?: (grant: unknown, error: Error) => void;
  /** @internal */
  onUndecided?: OnUndecided;
}

/** @internal */
export interface CustomGrant {
  permission: Permission;
  /** The string that a resolver made it from. */
  text: string | undefined;
}

/**
 * Takes wildcard grants one by one, and then makes their index.
 * @internal
 */
export interface IndexBuilder {
  /** Takes the grant that is written so, if it has that one compiled already. */
  addKnown(text: string): boolean;
  add(grant: Grant): void;
  finish(): Steps<{ index: WildcardIndex; memo: AnswerMemo }>;
}

/**
 * What a PermissionSet is made of.
 * @internal
 */
export class CompiledGrants {
  constructor(
    readonly index: WildcardIndex,
    readonly memo: AnswerMemo,
    readonly custom: readonly CustomGrant[],
    readonly rules: RuleSet | undefined,
  ) {}
}

const NO_CUSTOM: readonly CustomGrant[] = [];

/** @internal */
export function* compileGrants(
  granted: Iterable<string | Permission>,
  { resolver, caseSensitive: option, rules: givenRules, onMalformed, onUndecided }: PermissionSetOptions,
  builder: IndexBuilder = plainBuilder(),
): Steps<CompiledGrants> {
  // A string is iterable too, and 'a:*' read letter by letter would grant '*'.
  if (typeof granted === 'string' || typeof granted?.[Symbol.iterator] !== 'function') {
    throw new TypeError('PermissionSet takes a list of permissions, such as ["order:read"].');
  }
  const caseSensitive = option === true;
  const read = givenRules == null ? undefined : yield* readRules(givenRules, { resolver, caseSensitive, onMalformed });
  const custom: CustomGrant[] = [];
  let turn = 0;
  for (const given of read ? [...granted, ...read.granted] : granted) {
    if (isTimeToYield(turn++)) yield;
    if (typeof given === 'string' && !resolver && builder.addKnown(given)) continue;
    yield;
    const grant = typeof given === 'string' && given.length <= MAX_LENGTH ? detach(given) : given;
    let permission: Permission;
    try {
      permission = toPermission(grant, resolver, caseSensitive);
    } catch (error) {
      if (!onMalformed) throw error;
      onMalformed(grant, error as Error);
      continue;
    }
    // A permission that heeds case by itself does not fit an index that does not.
    if (isPlainWildcard(permission) && (caseSensitive || !permission.keepsCase))
      builder.add(toGrant(permission.text, partsOf(permission, caseSensitive)));
    else custom.push({ permission, text: typeof grant === 'string' ? grant : undefined });
  }
  const { index, memo } = yield* builder.finish();
  const rules = read?.rules.length ? new RuleSet(read.rules, onUndecided) : undefined;
  return new CompiledGrants(index, memo, custom.length > 0 ? custom : NO_CUSTOM, rules);
}

function plainBuilder(): IndexBuilder {
  const grants: Grant[] = [];
  return {
    addKnown: () => false,
    add: (grant) => void grants.push(grant),
    *finish() {
      return { index: yield* GrantIndex.of(grants), memo: new AnswerMemo(grants.length) };
    },
  };
}
