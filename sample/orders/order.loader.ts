import { Injectable } from '@nestjs/common';
import type { RecordLoader } from 'nestjs-shiro';
import { Database } from '../database/database';
import { Order } from '../database/entities';
import { idPipe } from '../web/forms';

@Injectable()
export class OrderLoader implements RecordLoader<Order> {
  constructor(private readonly database: Database) {}

  /** It runs before the pipes. The caller gets a 403 for the pipe's "not found", as for a missing order. */
  load(params: Readonly<Record<string, unknown>>): Promise<Order | null> {
    const id = idPipe.transform(String(params.id), { type: 'param' });
    return this.database.read.findOneBy(Order, { id });
  }
}
