import { PermissionSet, type Principal } from 'nestjs-shiro';
import type { ShiroRole, ShiroUser } from 'nestjs-shiro/typeorm';
import type { EntityManager } from 'typeorm';
import { Refusal } from '../web/forms';
import { EVERYTHING, findUser, namesOf, permissionsOf } from './holdings';

/** A manager's reach: they give only what they hold, and act only on those who hold no more than they do. */
export class Authority {
  private constructor(
    private readonly roles: readonly string[],
    private readonly permissions: PermissionSet,
  ) {}

  /** As stored now. The subject's grants date from the start of the request, and may have been taken since. */
  static async of(db: EntityManager, principal: Principal | undefined): Promise<Authority> {
    const user = await findUser(db, { username: principal as string });
    const held = user.locked ? { roles: [], permissions: [] } : user;
    return new Authority(namesOf(held.roles), new PermissionSet(permissionsOf(held)));
  }

  holds(permission: string): boolean {
    return this.permissions.implies(permission);
  }

  /** Its permissions are not enough, since `@RequiresRoles` and `roles[…]` open doors to the name alone. */
  holdsRole({ name }: ShiroRole): boolean {
    return this.roles.includes(name) || this.holds(EVERYTHING);
  }

  covers(user: ShiroUser): boolean {
    return user.roles.every((role) => this.holdsRole(role)) && user.permissions.every(({ name }) => this.holds(name));
  }

  checkHolds(permissions: readonly string[]): void {
    const missing = permissions.find((permission) => !this.holds(permission));
    if (missing !== undefined) throw new Refusal(`You do not hold the permission ${missing} yourself.`, 403);
  }

  checkHoldsRole(role: ShiroRole): void {
    if (!this.holdsRole(role)) throw new Refusal(`You do not hold the role ${role.name} yourself.`, 403);
  }

  checkCovers(user: ShiroUser): void {
    if (!this.covers(user)) throw new Refusal(`“${user.username}” holds something that you do not.`, 403);
  }
}
