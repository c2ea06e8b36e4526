import { Body, Controller, Delete, Get, HttpCode, Param, Post, Put, Query } from '@nestjs/common';
import { ApiBody, ApiQuery, ApiTags } from '@nestjs/swagger';
import { Logical, RequiresPermissions, RequiresRoles, RequiresUser } from 'nestjs-shiro';
import { type Form, idPipe } from '../web/forms';
import type { Page } from '../web/paging';
import { OrdersService, type OrderSummary } from './orders.service';

const OrderBody = ApiBody({ schema: { example: { item: 'Desk lamp', quantity: 3 } } });

@ApiTags('orders')
@Controller('api/orders')
export class OrdersApiController {
  constructor(private readonly orders: OrdersService) {}

  @Get()
  @RequiresUser()
  @ApiQuery({ name: 'page', type: Number, required: false })
  list(@Query('page') page: unknown): Promise<Page<OrderSummary>> {
    return this.orders.list(page);
  }

  @Get('totals')
  @RequiresRoles(['admin', 'order-manager'], Logical.OR)
  totals(): Promise<object> {
    return this.orders.totals();
  }

  @Post()
  @RequiresPermissions('order:create')
  @OrderBody
  create(@Body() body: Form): Promise<OrderSummary> {
    return this.orders.create(body);
  }

  @Get(':id')
  @RequiresPermissions('order:read:{id}')
  find(@Param('id', idPipe) id: number): Promise<OrderSummary> {
    return this.orders.find(id);
  }

  @Put(':id')
  @RequiresPermissions('order:update:{id}')
  @OrderBody
  update(@Param('id', idPipe) id: number, @Body() body: Form): Promise<OrderSummary> {
    return this.orders.update(id, body);
  }

  @Delete(':id')
  @RequiresPermissions('order:delete:{id}')
  @HttpCode(204)
  remove(@Param('id', idPipe) id: number): Promise<void> {
    return this.orders.remove(id);
  }
}
