import { Column, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';

@Entity('sample_order')
export class Order {
  @PrimaryGeneratedColumn({ type: 'integer' })
  id!: number;

  @Column('varchar', { length: 100 })
  item!: string;

  @Column('integer')
  quantity!: number;

  /** The name of whoever added it. Older orders have none. */
  @Column('varchar', { length: 64, nullable: true })
  owner!: string | null;
}

/** One row, which the migration inserts. */
@Entity('sample_state')
export class State {
  @PrimaryColumn('integer')
  id!: number;

  /** Raised by every write: see `Database.write`. */
  @Column('integer')
  revision!: number;

  /** 1 once the demo accounts are in. */
  @Column('integer')
  demo!: number;

  @Column('text')
  urlRules!: string;
}

export const THE_STATE = { id: 1 };
