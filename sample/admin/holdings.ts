import { NotFoundException } from '@nestjs/common';
import { ShiroPermission, ShiroRole, ShiroUser } from 'nestjs-shiro/typeorm';
import type { EntityManager, FindOptionsWhere } from 'typeorm';
import { type Page, paged } from '../web/paging';

/** Whoever holds this is an admin. */
export const EVERYTHING = '*';

// From the tables and not from the realm, for which a locked account holds nothing.
const WITH_GRANTS = { roles: { permissions: true }, permissions: true };

export function namesOf(rows: readonly { name: string }[]): string[] {
  return rows.map(({ name }) => name).sort();
}

export function permissionsOf({ roles, permissions }: Pick<ShiroUser, 'roles' | 'permissions'>): string[] {
  return namesOf([...permissions, ...roles.flatMap((role) => role.permissions)]);
}

export function findUsers(db: EntityManager, where: FindOptionsWhere<ShiroUser>): Promise<ShiroUser[]> {
  return db.find(ShiroUser, { where, relations: WITH_GRANTS });
}

export async function findUser(db: EntityManager, where: FindOptionsWhere<ShiroUser>): Promise<ShiroUser> {
  const [user] = await findUsers(db, where);
  if (!user) throw new NotFoundException();
  return user;
}

export function pageOfUsers(db: EntityManager, page: unknown): Promise<Page<ShiroUser>> {
  return paged(page, (range) => db.find(ShiroUser, { relations: WITH_GRANTS, order: { id: 'ASC' }, ...range }));
}

export function allRoles(db: EntityManager): Promise<ShiroRole[]> {
  return db.find(ShiroRole, { relations: { permissions: true }, order: { name: 'ASC' } });
}

export async function findRole(db: EntityManager, id: number): Promise<ShiroRole> {
  const role = await db.findOne(ShiroRole, { where: { id }, relations: { permissions: true } });
  if (!role) throw new NotFoundException();
  return role;
}

export function hasAdmin(db: EntityManager): Promise<boolean> {
  const permissions = { name: EVERYTHING };
  return db.existsBy(ShiroUser, [
    { locked: false, permissions },
    { locked: false, roles: { permissions } },
  ]);
}

/** Inserts those that nobody has been given before. */
export async function permissionRows(db: EntityManager, names: readonly string[]): Promise<ShiroPermission[]> {
  const rows: ShiroPermission[] = [];
  for (const name of names) {
    rows.push((await db.findOneBy(ShiroPermission, { name })) ?? (await db.save(ShiroPermission, { name })));
  }
  return rows;
}
