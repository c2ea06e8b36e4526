import type { Permission, PermissionSet, PermittedValues } from '../permission';

/** What one realm grants to one principal. */
export interface RealmGrants {
  readonly realm: string;
  readonly roles: ReadonlySet<string>;
  readonly permissions: PermissionSet;
}

/** Why a permission is or is not held. For logs and administrators, not for the caller. */
export type Explanation =
  { permitted: true; grant: string; realm: string } | { permitted: false; nearest: { grant: string; realm: string }[] };

/** A subject's grants as JSON. In a browser, `new PermissionSet(snapshot.permissions, snapshot)` answers checks. */
export interface GrantsSnapshot {
  roles: string[];
  permissions: string[];
  caseSensitive?: true;
}

/** All that a subject holds, across realms. */
export class Grants {
  /**
   * @param sources at least one, so that a malformed check throws for a guest too
   * @param isFixed they come from no realm, so none can be asked for them again
   */
  constructor(
    private readonly sources: readonly RealmGrants[],
    readonly isFixed = false,
  ) {}

  hasRole(role: string): boolean {
    for (const { roles } of this.sources) if (roles.has(role)) return true;
    return false;
  }

  implies(wanted: string | Permission): boolean {
    const { sources } = this;
    for (let index = 0; index < sources.length; index++) if (sources[index]!.permissions.implies(wanted)) return true;
    return false;
  }

  explain(wanted: string | Permission): Explanation {
    for (const { realm, permissions } of this.sources) {
      const grant = permissions.findGrant(wanted);
      if (grant !== undefined) return { permitted: true, grant, realm };
    }
    const nearest = this.sources.flatMap(({ realm, permissions }) =>
      permissions.nearestMisses(wanted).map((grant) => ({ grant, realm })),
    );
    return { permitted: false, nearest };
  }

  permittedValues(template: string): PermittedValues {
    const values = new Set<string>();
    for (const { permissions } of this.sources) {
      const permitted = permissions.permittedValues(template);
      if (permitted.all) return permitted;
      for (const value of permitted.values) values.add(value);
    }
    return { all: false, values, ...this.caseRule() };
  }

  snapshot(): GrantsSnapshot {
    return {
      roles: [...new Set(this.sources.flatMap(({ roles }) => [...roles]))],
      permissions: [...new Set(this.sources.flatMap(({ permissions }) => permissions.toStrings()))],
      ...this.caseRule(),
    };
  }

  private caseRule(): { caseSensitive?: true } {
    return this.sources[0]?.permissions.caseSensitive ? { caseSensitive: true } : {};
  }
}
