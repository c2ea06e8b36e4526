import { Controller, Get, HttpCode, Post, Req } from '@nestjs/common';
import {
  AuthorizingRealm,
  Public,
  type RealmContext,
  RequiresPermissions,
  type SecurityManager,
  type SecurityOptions,
  SimpleCredentialsMatcher,
  Subject,
  type UsernamePasswordToken,
} from 'nestjs-shiro';
import { PASSWORD, tokenOf } from '../support/accounts';
import { recordingLogger } from '../support/logger';
import { managerOf } from '../support/manager';

export const MODES = ['shared', 'separate'] as const;
export type Mode = (typeof MODES)[number];

/** ann is an admin of acme and a reader at globex. bob is the reverse, and cy is at acme only. */
export class MemberRealm extends AuthorizingRealm<string> {
  name = 'members';
  credentialsMatcher: any = new SimpleCredentialsMatcher();
  asked: string[] = [];
  passwords: Record<string, string> = {};
  members: Record<string, Record<string, any>> = {
    acme: {
      ann: { roles: ['admin'], permissions: ['order:*'] },
      bob: { permissions: ['order:read'] },
      cy: { permissions: ['order:read'] },
    },
    globex: { ann: { permissions: ['order:read'] }, bob: { roles: ['admin'], permissions: ['order:*'] } },
  };

  doGetAuthenticationInfo({ username }: UsernamePasswordToken, { tenant, accounts }: RealmContext): any {
    const homes = accounts === 'shared' ? Object.keys(this.members) : [tenant!];
    if (!homes.some((home) => this.members[home]?.[username])) return null;
    return { principal: username, credentials: this.passwords[`${username}@${tenant}`] ?? PASSWORD };
  }

  doGetAuthorizationInfo(username: string, { tenant }: RealmContext): any {
    this.asked.push(`${username}@${tenant}`);
    return this.members[tenant!]?.[username];
  }
}

export function tenantManager(accounts: Mode, options: Partial<SecurityOptions> = {}) {
  const [realm, logger] = [new MemberRealm(), recordingLogger()];
  return { realm, logger, manager: managerOf({ realms: [realm], logger, tenants: { accounts }, ...options }) };
}

export async function loggedInAt(manager: SecurityManager, tenant: string, username: string) {
  const subject = manager.createSubject({ tenant });
  await subject.login(tokenOf(username));
  return subject;
}

/** `ann@acme` for a reader, with `!` for an admin and `?` for one who may not even read. */
export function describeCaller(subject: Subject) {
  const mark = subject.isPermitted('order:delete') ? '!' : subject.isPermitted('order:read') ? '' : '?';
  return `${subject.getPrincipal() ?? 'guest'}@${subject.getTenant()}${mark}`;
}

@Controller(['', 't/:tenant'])
export class TenantController {
  constructor(private readonly subject: Subject) {}

  @Public()
  @Get('health')
  health() {
    return 'ok';
  }

  @Public()
  @Get('who')
  who() {
    return describeCaller(this.subject);
  }

  @RequiresPermissions('order:read')
  @Get('orders')
  orders() {
    return [];
  }

  @Public()
  @Post('in')
  @HttpCode(200)
  async login(@Req() { body }: any) {
    await this.subject.login(tokenOf(body.username, body), { session: body.session });
  }

  @Public()
  @Post('out')
  async logout() {
    await this.subject.logout();
  }

  /** Without a name it stops the session. */
  @Public()
  @Post('keep')
  async keep(@Req() { body }: any) {
    const session = this.subject.getSession();
    await (body.name ? session.setAttribute(body.name, true) : session.stop());
  }

  @Public()
  @Get('kept')
  kept() {
    return this.subject.getSession().getAttributeNames().sort();
  }

  @Post('as')
  async runAs(@Req() { body }: any) {
    await (body.username ? this.subject.runAs(body.username) : this.subject.releaseRunAs());
  }
}

export const byHeader = ({ headers }: any) => headers['x-tenant'];
export const at = (tenant: string) => ({ 'x-tenant': tenant });
