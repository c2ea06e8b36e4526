import { Controller, Delete, Get, HttpCode, Query } from '@nestjs/common';
import { ApiParam, ApiQuery, ApiTags } from '@nestjs/swagger';
import { LoadedRecord, RequiresPermissions, RequiresUser } from 'nestjs-shiro';
import type { Order } from '../database/entities';
import type { Page } from '../web/paging';
import { OrderLoader } from './order.loader';
import { OrdersService } from './orders.service';

const OrderId = ApiParam({ name: 'id', type: Number });

@ApiTags('orders')
@Controller('api/my-orders')
export class MyOrdersApiController {
  constructor(private readonly orders: OrdersService) {}

  @Get()
  @RequiresUser()
  @ApiQuery({ name: 'page', type: Number, required: false })
  list(@Query('page') page: unknown): Promise<Page<Order>> {
    return this.orders.listOwn(page);
  }

  @Get(':id')
  @RequiresPermissions('order:read:{id}', { record: OrderLoader })
  @OrderId
  find(@LoadedRecord() order: Order): Order {
    return order;
  }

  @Delete(':id')
  @RequiresPermissions('order:cancel:{id}', { record: OrderLoader })
  @HttpCode(204)
  @OrderId
  cancel(@LoadedRecord() order: Order): Promise<void> {
    return this.orders.cancel(order);
  }
}
