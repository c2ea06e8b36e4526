import { Controller, Get, Post, Query, Redirect, Render } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import { LoadedRecord, RequiresPermissions, RequiresUser } from 'nestjs-shiro';
import type { Order } from '../database/entities';
import { OrderLoader } from './order.loader';
import { OrdersService } from './orders.service';

@ApiExcludeController()
@Controller('my-orders')
@RequiresUser()
export class MyOrdersController {
  constructor(private readonly orders: OrdersService) {}

  @Get()
  @Render('my-orders')
  list(@Query('page') page: unknown): Promise<object> {
    return this.orders.listOwn(page);
  }

  @Post(':id/cancel')
  @RequiresPermissions('order:cancel:{id}', { record: OrderLoader })
  @Redirect('/my-orders?saved', 303)
  cancel(@LoadedRecord() order: Order): Promise<void> {
    return this.orders.cancel(order);
  }
}
