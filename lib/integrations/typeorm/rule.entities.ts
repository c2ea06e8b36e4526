import { Column, Entity, Index, JoinColumn, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { ShiroRole, ShiroUser } from './account.entities';
import { type StoredWhen, whenColumn } from './stored-when';

abstract class ShiroRule {
  @PrimaryGeneratedColumn({ name: 'id', type: 'integer' })
  id!: number;

  @Column({ name: 'effect', type: 'varchar', length: 10 })
  effect!: 'allow' | 'deny';

  @Column({ name: 'permission', type: 'varchar', length: 255 })
  permission!: string;

  /** `null` for every record. */
  @Column({ name: 'when_json', type: 'text', nullable: true, transformer: whenColumn })
  when!: StoredWhen | null;
}

/** A rule of one user. */
@Entity('shiro_user_rule')
export class ShiroUserRule extends ShiroRule {
  @Index()
  @ManyToOne(() => ShiroUser, { nullable: false, onDelete: 'CASCADE', onUpdate: 'CASCADE' })
  @JoinColumn({ name: 'user_id' })
  user!: ShiroUser;
}

/** A rule of all who hold a role. */
@Entity('shiro_role_rule')
export class ShiroRoleRule extends ShiroRule {
  @Index()
  @ManyToOne(() => ShiroRole, { nullable: false, onDelete: 'CASCADE', onUpdate: 'CASCADE' })
  @JoinColumn({ name: 'role_id' })
  role!: ShiroRole;
}
