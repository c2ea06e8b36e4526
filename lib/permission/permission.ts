/** Something that a subject may be granted, or asked to have. */
export interface Permission {
  /** Does holding this permission give everything that `other` stands for? */
  implies(other: Permission): boolean;
}

/** Turns permission strings into `Permission` objects, in place of the wildcard syntax. */
export interface PermissionResolver {
  /** Throws when `text` is malformed. */
  resolvePermission(text: string): Permission;
}
