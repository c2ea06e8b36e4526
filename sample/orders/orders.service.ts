import { Injectable, NotFoundException } from '@nestjs/common';
import { Subject } from 'nestjs-shiro';
import { onlyPermitted } from 'nestjs-shiro/typeorm';
import { Database } from '../database/database';
import { Order } from '../database/entities';
import { field, type Form, Refusal, textField } from '../web/forms';
import { type Page, paged } from '../web/paging';

@Injectable()
export class OrdersService {
  constructor(
    private readonly database: Database,
    private readonly subject: Subject,
  ) {}

  /** Those that the caller may read, newest first. The database does the filtering. */
  list(page: unknown): Promise<Page<Order>> {
    const orders = this.database.read.getRepository(Order);
    const id = onlyPermitted(this.subject.permittedValues('order:read:?'), orders, 'id');
    return paged(page, (range) => orders.find({ where: { id }, order: { id: 'DESC' }, ...range }));
  }

  async totals(): Promise<{ orders: number; quantity: number }> {
    const { read } = this.database;
    return { orders: await read.count(Order), quantity: (await read.sum(Order, 'quantity')) ?? 0 };
  }

  async find(id: number, db = this.database.read): Promise<Order> {
    const order = await db.findOneBy(Order, { id });
    if (!order) throw new NotFoundException();
    return order;
  }

  async create(form: Form): Promise<Order> {
    const order = orderFrom(form);
    return this.database.write((db) => db.save(Order, order));
  }

  async update(id: number, form: Form): Promise<Order> {
    const changes = orderFrom(form);
    return this.database.write(async (db) => db.save(Order, { ...(await this.find(id, db)), ...changes }));
  }

  async remove(id: number): Promise<void> {
    await this.database.write(async (db) => db.remove(await this.find(id, db)));
  }
}

function orderFrom(form: Form): Omit<Order, 'id'> {
  const item = textField(form, 'item', 100);
  const quantity = field(form, 'quantity').trim();
  if (!/^[1-9]\d{0,3}$/.test(quantity)) throw new Refusal('The quantity must be a whole number from 1 to 9999.');
  return { item, quantity: Number(quantity) };
}
