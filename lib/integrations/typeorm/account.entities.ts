import { Column, Entity, Index, JoinTable, ManyToMany, PrimaryGeneratedColumn } from 'typeorm';

// Every name and type is spelled out, so that no naming strategy or compiler setting changes the schema.

/** One permission string, such as `order:read:*`. */
@Entity('shiro_permission')
@Index(['name'], { unique: true })
export class ShiroPermission {
  @PrimaryGeneratedColumn({ name: 'id', type: 'integer' })
  id!: number;

  @Column({ name: 'name', type: 'varchar', length: 255 })
  name!: string;
}

@Entity('shiro_role')
@Index(['name'], { unique: true })
export class ShiroRole {
  @PrimaryGeneratedColumn({ name: 'id', type: 'integer' })
  id!: number;

  @Column({ name: 'name', type: 'varchar', length: 255 })
  name!: string;

  @ManyToMany(() => ShiroPermission, { cascade: ['insert'] })
  @JoinTable({
    name: 'shiro_role_permission',
    joinColumn: { name: 'role_id' },
    inverseJoinColumn: { name: 'permission_id' },
  })
  permissions!: ShiroPermission[];
}

@Entity('shiro_user')
@Index(['username'], { unique: true })
export class ShiroUser {
  @PrimaryGeneratedColumn({ name: 'id', type: 'integer' })
  id!: number;

  @Column({ name: 'username', type: 'varchar', length: 255 })
  username!: string;

  /** From `PasswordService.hash()`; `null` for no password login. `find` leaves it out unless it is selected. */
  @Column({ name: 'password_hash', type: 'varchar', length: 255, nullable: true, select: false })
  passwordHash?: string | null;

  @Column({ name: 'locked', type: 'boolean', default: false })
  locked!: boolean;

  @Column({ name: 'disabled', type: 'boolean', default: false })
  disabled!: boolean;

  @Column({ name: 'credentials_expired', type: 'boolean', default: false })
  credentialsExpired!: boolean;

  @ManyToMany(() => ShiroRole, { cascade: ['insert'] })
  @JoinTable({ name: 'shiro_user_role', joinColumn: { name: 'user_id' }, inverseJoinColumn: { name: 'role_id' } })
  roles!: ShiroRole[];

  /** Held directly, beside those of the roles. */
  @ManyToMany(() => ShiroPermission, { cascade: ['insert'] })
  @JoinTable({
    name: 'shiro_user_permission',
    joinColumn: { name: 'user_id' },
    inverseJoinColumn: { name: 'permission_id' },
  })
  permissions!: ShiroPermission[];
}
