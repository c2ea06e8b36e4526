import { Body, Controller, Get, Post, Query, Redirect, Render } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import { RequiresAuthentication, RequiresPermissions, SecurityManager, Subject } from 'nestjs-shiro';
import { Database } from '../database/database';
import { field, type Form, idPipe, Refusal } from '../web/forms';
import { GrantsService } from './grants.service';
import { findUser, pageOfUsers } from './holdings';

@ApiExcludeController()
@Controller('sessions')
@RequiresAuthentication()
export class SessionsController {
  constructor(
    private readonly database: Database,
    private readonly grants: GrantsService,
    private readonly security: SecurityManager,
    private readonly subject: Subject,
  ) {}

  /** The store lists sessions by user, so a page here is a page of users. */
  @Get()
  @RequiresPermissions('session:read')
  @Render('sessions')
  async list(@Query('page') asked: unknown): Promise<object> {
    const authority = await this.grants.authority();
    const page = await pageOfUsers(this.database.read, asked);
    const mine = this.subject.getSession().getHandle();
    const rows: object[] = [];
    for (const user of page.rows.filter((each) => authority.covers(each))) {
      for (const session of await this.security.sessions.list(user.username)) {
        rows.push({ ...session, userId: user.id, isMine: session.handle === mine });
      }
    }
    return { ...page, rows };
  }

  @Post('end')
  @RequiresPermissions('session:end')
  @Redirect('/sessions?saved', 303)
  async end(@Body() form: Form, @Body('userId', idPipe) id: number): Promise<void> {
    const user = await findUser(this.database.read, { id });
    (await this.grants.authority()).checkCovers(user);
    // revoke() takes anyone's handle, so it has to be this user's.
    const session = (await this.security.sessions.list(user.username)).find(
      ({ handle }) => handle === field(form, 'handle'),
    );
    if (!session) throw new Refusal(`“${user.username}” has no such session.`, 404);
    await this.security.sessions.revoke(session.handle);
  }
}
