import { type CallHandler, Controller, Get, Inject, Injectable, Param, UseInterceptors } from '@nestjs/common';
import { RequiresRoles } from 'nestjs-shiro';
import { firstValueFrom, map, mergeMap } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { startApp } from '../support/app';
import { Inbox } from '../transports/support';
import { describeOnTransports, type Link } from './support/brokers';
import { whoIsCalling } from './support/who';

@Injectable()
class Vault {
  @RequiresRoles('admin')
  open() {
    return { opened: true };
  }
}

const stamping = {
  intercept: (_: unknown, next: CallHandler) =>
    next.handle().pipe(map((answer) => ({ ...answer, interceptor: whoIsCalling() }))),
};

@Controller()
class Gateway {
  /** The admin's request says here that it has connected, and waits for `release`. */
  readonly holding = new Inbox<void>();
  readonly release = new Inbox<void>();

  constructor(
    @Inject('link') private readonly link: Link,
    private readonly vault: Vault,
  ) {}

  @Get('hold')
  async hold() {
    await firstValueFrom(this.link.echo('first'));
    this.holding.put();
    await this.release.take();
    return { held: whoIsCalling() };
  }

  @Get('who/:text')
  @UseInterceptors(stamping)
  who(@Param('text') text: string) {
    return this.link.echo(text).pipe(
      map((reply) => ({ text: reply.text, map: whoIsCalling() })),
      mergeMap(async (seen) => ({ ...(await seen), mergeMap: whoIsCalling() })),
      mergeMap((seen) => this.link.echo(text).pipe(map(() => ({ ...seen, nested: whoIsCalling() })))),
    );
  }

  @Get('vault/map')
  openInMap() {
    return this.link.echo('vault').pipe(map(() => this.vault.open()));
  }

  @Get('vault/merge-map')
  openInMergeMap() {
    return this.link.echo('vault').pipe(mergeMap(async () => this.vault.open()));
  }
}

describeOnTransports('A ClientProxy', (startService) => {
  describe.each(['express', 'fastify'] as const)("that an admin's open request connected, on %s", (platform) => {
    async function start() {
      const link = await startService(async ({ text }) => ({ text }));
      const started = await startApp(platform, {
        controllers: [Gateway],
        providers: [
          Vault,
          { provide: 'client', useValue: link.client },
          { provide: 'link', useValue: { echo: link.echo } },
        ],
      });
      const gateway: Gateway = started.app.get(Gateway);
      const admin = await started.login('admin');
      const held = admin.get('/hold');
      await gateway.holding.take();
      const finish = async () => {
        gateway.release.put();
        expect((await held).body).toEqual({ held: 'admin' });
      };
      return { ...started, link, admin, finish };
    }

    it('runs operators and interceptors as the caller who subscribed', async () => {
      const { admin, login, visitor, finish } = await start();
      const callers = Object.entries({ guest: visitor(), bob: await login('bob'), admin });
      const replies = await Promise.all([...callers, ...callers].map(([name, caller]) => caller.get(`/who/${name}`)));
      expect(replies.map(({ body }) => body)).toEqual(
        [...callers, ...callers].map(([name]) => ({
          text: name,
          map: name,
          mergeMap: name,
          nested: name,
          interceptor: name,
        })),
      );
      await finish();
    });

    it("denies others an admin's method in an operator", async () => {
      const { admin, login, visitor, finish } = await start();
      const callers = [visitor(), await login('bob'), admin];
      for (const path of ['/vault/map', '/vault/merge-map']) {
        expect(await Promise.all(callers.map((caller) => caller.status(path)))).toEqual([401, 403, 200]);
      }
      await finish();
    });

    it('gives a subscription that was made with no caller none', async () => {
      const { app, link, admin, finish } = await start();
      const job = () => firstValueFrom(link.echo('job').pipe(map(whoIsCalling)));
      expect(await job()).toBe('nobody');
      const beside = await Promise.all([admin.status('/vault/map'), job(), admin.status('/vault/map'), job()]);
      expect(beside).toEqual([200, 'nobody', 200, 'nobody']);
      const opening = firstValueFrom(link.echo('job').pipe(map(() => app.get(Vault).open())));
      await expect(opening).rejects.toThrow(/no current subject/);
      await finish();
    });
  });
});
