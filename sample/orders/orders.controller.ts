import { Body, Controller, Get, Param, Post, Query, Redirect, Render, Res } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import type { Response } from 'express';
import { RequiresPermissions, RequiresUser } from 'nestjs-shiro';
import { type Form, idPipe, submit } from '../web/forms';
import { OrdersService } from './orders.service';

@ApiExcludeController()
@Controller('orders')
@RequiresUser()
export class OrdersController {
  constructor(private readonly orders: OrdersService) {}

  @Get()
  @Render('orders')
  list(@Query('page') page: unknown): Promise<object> {
    return this.orders.list(page);
  }

  @Get('new')
  @RequiresPermissions('order:create')
  @Render('order')
  newPage(): void {}

  @Post('new')
  @RequiresPermissions('order:create')
  create(@Body() form: Form, @Res() response: Response): Promise<void> {
    return submit(response, form, { save: () => this.orders.create(form), next: '/orders/new', view: 'order' });
  }

  @Get(':id')
  @RequiresPermissions(['order:read:{id}', 'order:update:{id}'])
  @Render('order')
  async editPage(@Param('id', idPipe) id: number): Promise<object> {
    return { id, form: await this.orders.find(id) };
  }

  @Post(':id')
  @RequiresPermissions('order:update:{id}')
  update(@Param('id', idPipe) id: number, @Body() form: Form, @Res() response: Response): Promise<void> {
    return submit(response, form, {
      save: () => this.orders.update(id, form),
      next: '/orders',
      view: 'order',
      model: async () => ({ id }),
    });
  }

  @Post(':id/delete')
  @RequiresPermissions('order:delete:{id}')
  @Redirect('/orders?saved', 303)
  remove(@Param('id', idPipe) id: number): Promise<void> {
    return this.orders.remove(id);
  }
}
