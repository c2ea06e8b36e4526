import type { Grant, Part } from '../wildcard-syntax';
import type { OnUndecided, RuleSet } from './rule-set';

/** What a `PermissionSet` holds, for the questions that several sets answer together. */
export interface Holdings {
  readonly caseSensitive: boolean;
  readonly hasResolver: boolean;
  readonly rules: RuleSet | undefined;
  readonly onUndecided: OnUndecided | undefined;
  /** The wildcard grants, whatever a deny takes away. */
  wildcardGrants(): readonly Grant[];
  wildcardGrantsInOrder(): readonly Grant[];
  findWildcardGrant(wanted: readonly Part[]): Grant | undefined;
  /** The text of an application's own `Permission` that implies it. */
  findCustomGrant(wanted: string): string | undefined;
}
