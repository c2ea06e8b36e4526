import { Body, Controller, Get, Post, Render, Res } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import type { Response } from 'express';
import { RequiresAuthentication, RequiresPermissions, RouteAudit, SecurityManager } from 'nestjs-shiro';
import { Database } from '../database/database';
import { State, THE_STATE } from '../database/entities';
import { field, type Form, submit } from '../web/forms';
import { GrantsService } from './grants.service';
import { EVERYTHING } from './holdings';
import { checkUrlRules, FIRST_RULES, LAST_RULES } from './url-rules';

@ApiExcludeController()
@Controller()
@RequiresAuthentication()
export class RulesController {
  constructor(
    private readonly audit: RouteAudit,
    private readonly database: Database,
    private readonly grants: GrantsService,
    private readonly security: SecurityManager,
  ) {}

  /** A rule can open or shut a door for anyone, so only one who holds everything may write it. */
  @Get('rules')
  @RequiresPermissions(EVERYTHING)
  @Render('rules')
  async editPage(): Promise<object> {
    const { urlRules } = await this.database.read.findOneByOrFail(State, THE_STATE);
    return { first: FIRST_RULES, last: LAST_RULES, form: { rules: urlRules } };
  }

  @Post('rules')
  @RequiresPermissions(EVERYTHING)
  update(@Body() form: Form, @Res() response: Response): Promise<void> {
    const save = async (): Promise<void> => {
      const urlRules = field(form, 'rules');
      checkUrlRules(urlRules, this.security);
      await this.database.write(async (db) => {
        (await this.grants.authority(db)).checkHolds([EVERYTHING]);
        await db.update(State, THE_STATE, { urlRules });
      });
      await this.security.reloadFilterChain();
    };
    return submit(response, form, { save, next: '/rules', view: 'rules', model: () => this.editPage() });
  }

  @Get('routes')
  @RequiresPermissions('route:read')
  @Render('routes')
  routes(): object {
    return { rows: this.audit.routes() };
  }
}
