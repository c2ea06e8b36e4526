import { Injectable } from '@nestjs/common';
import type { RequestHandler } from 'express';
import { Subject, UnauthorizedError } from 'nestjs-shiro';
import { Database } from '../database/database';
import { Refusal } from '../web/forms';
import { Authority } from './authority';
import { findUser } from './holdings';

/** `subject.runAs()` checks nothing, so who may run as whom is decided here. */
@Injectable()
export class RunAsService {
  constructor(
    private readonly database: Database,
    private readonly subject: Subject,
  ) {}

  async start(id: number): Promise<void> {
    if (this.subject.isRunAs()) throw new Refusal('Return to your own account first.', 409);
    const user = await findUser(this.database.read, { id });
    (await Authority.of(this.database.read, this.subject.getPrincipal())).checkCovers(user);
    if (user.locked) throw new Refusal(`“${user.username}” is locked.`, 409);
    await this.subject.runAs(user.username);
  }

  /** Asks again at each request, since the one may have been promoted, or the other demoted. */
  readonly middleware: RequestHandler = async (_request, _response, next) => {
    if (!this.subject.isRunAs()) return next();
    const authority = await Authority.of(this.database.read, this.subject.getOriginalPrincipal());
    const user = await findUser(this.database.read, { username: this.subject.getPrincipal() as string });
    if (authority.holds('user:run-as') && authority.covers(user) && !user.locked) return next();
    await this.subject.releaseRunAs();
    // The URL rules let this request in as the other user, so it goes no further.
    throw new UnauthorizedError();
  };
}
