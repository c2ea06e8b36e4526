import { Body, Controller, Get, Param, Post, Redirect, Render, Res } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import type { Response } from 'express';
import { RequiresAuthentication, RequiresPermissions } from 'nestjs-shiro';
import { Database } from '../database/database';
import { type Form, idPipe, submit } from '../web/forms';
import { GrantsService } from './grants.service';
import { allRoles, findRole, namesOf } from './holdings';

@ApiExcludeController()
@Controller('roles')
@RequiresAuthentication()
export class RolesController {
  constructor(
    private readonly database: Database,
    private readonly grants: GrantsService,
  ) {}

  @Get()
  @RequiresPermissions('role:read')
  @Render('roles')
  async list(): Promise<object> {
    const authority = await this.grants.authority();
    const roles = await allRoles(this.database.read);
    return { rows: roles.map((role) => ({ ...role, inReach: authority.holdsRole(role) })) };
  }

  @Get('new')
  @RequiresPermissions('role:create')
  @Render('role')
  newPage(): void {}

  @Post('new')
  @RequiresPermissions('role:create')
  create(@Body() form: Form, @Res() response: Response): Promise<void> {
    return submit(response, form, { save: () => this.grants.createRole(form), next: '/roles', view: 'role' });
  }

  @Get(':id')
  @RequiresPermissions('role:update')
  @Render('role')
  async editPage(@Param('id', idPipe) id: number): Promise<object> {
    const { name, permissions } = await findRole(this.database.read, id);
    return { name, form: { permissions: namesOf(permissions).join('\n') } };
  }

  @Post(':id')
  @RequiresPermissions('role:update')
  update(@Param('id', idPipe) id: number, @Body() form: Form, @Res() response: Response): Promise<void> {
    return submit(response, form, {
      save: () => this.grants.updateRole(id, form),
      next: '/roles',
      view: 'role',
      model: () => this.editPage(id),
    });
  }

  @Post(':id/delete')
  @RequiresPermissions('role:delete')
  @Redirect('/roles?saved', 303)
  remove(@Param('id', idPipe) id: number): Promise<void> {
    return this.grants.deleteRole(id);
  }
}
