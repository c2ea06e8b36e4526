import { Injectable, NotFoundException } from '@nestjs/common';
import { Subject } from 'nestjs-shiro';
import { onlyPermitted, toTypeOrmWhere } from 'nestjs-shiro/typeorm';
import { Database } from '../database/database';
import { Order } from '../database/entities';
import { field, type Form, Refusal, textField } from '../web/forms';
import { type Page, paged } from '../web/paging';

/** An order without its owner's name. */
export type OrderSummary = Omit<Order, 'owner'>;

const SUMMARY = { id: true, item: true, quantity: true };

@Injectable()
export class OrdersService {
  constructor(
    private readonly database: Database,
    private readonly subject: Subject,
  ) {}

  /** Those that the caller may read, newest first. The database does the filtering. */
  list(page: unknown): Promise<Page<OrderSummary>> {
    const orders = this.database.read.getRepository(Order);
    const id = onlyPermitted(this.subject.permittedValues('order:read:?'), orders, 'id');
    return paged(page, (range) => orders.find({ select: SUMMARY, where: { id }, order: { id: 'DESC' }, ...range }));
  }

  /** Of the caller's own, those that a permission or a rule lets them read. */
  listOwn(page: unknown): Promise<Page<Order>> {
    const orders = this.database.read.getRepository(Order);
    const permitted = toTypeOrmWhere(this.subject.permittedWhere('order:read:{id}'), orders);
    const where = { ...permitted, owner: this.username };
    return paged(page, (range) => orders.find({ where, order: { id: 'DESC' }, ...range }));
  }

  async totals(): Promise<{ orders: number; quantity: number }> {
    const { read } = this.database;
    return { orders: await read.count(Order), quantity: (await read.sum(Order, 'quantity')) ?? 0 };
  }

  async find(id: number, db = this.database.read): Promise<OrderSummary> {
    const order = await db.findOne(Order, { select: SUMMARY, where: { id } });
    if (!order) throw new NotFoundException();
    return order;
  }

  async create(form: Form): Promise<OrderSummary> {
    const order = orderFrom(form);
    const owner = this.username;
    const { id } = await this.database.write((db) => db.save(Order, { ...order, owner }));
    return { ...order, id };
  }

  async update(id: number, form: Form): Promise<OrderSummary> {
    const changes = orderFrom(form);
    return this.database.write(async (db) => {
      await db.update(Order, { id }, changes);
      return this.find(id, db);
    });
  }

  async remove(id: number): Promise<void> {
    await this.database.write(async (db) => db.remove(await this.find(id, db)));
  }

  /** The rules are part of the statement, since the order may have changed after it was checked. */
  async cancel({ id }: Order): Promise<void> {
    const orders = this.database.read.getRepository(Order);
    const permitted = toTypeOrmWhere(this.subject.permittedWhere('order:cancel:{id}'), orders);
    const { affected } = await this.database.write((db) => db.delete(Order, { ...permitted, id }));
    if (affected === 0) throw new Refusal('The order has just been changed or deleted.', 409);
  }

  private get username(): string {
    return this.subject.getPrincipal() as string;
  }
}

function orderFrom(form: Form): Omit<OrderSummary, 'id'> {
  const item = textField(form, 'item', 100);
  const quantity = field(form, 'quantity').trim();
  if (!/^[1-9]\d{0,3}$/.test(quantity)) throw new Refusal('The quantity must be a whole number from 1 to 9999.');
  return { item, quantity: Number(quantity) };
}
