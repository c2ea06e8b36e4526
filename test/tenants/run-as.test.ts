import { Controller, Post, Req } from '@nestjs/common';
import { Subject } from 'nestjs-shiro';
import { testSubject } from 'nestjs-shiro/testing';
import { describe, expect, it, vi } from 'vitest';
import { startApp } from '../support/app';
import { checkpoint } from '../support/clock';
import { at, byHeader, MemberRealm, type Mode, MODES, TenantController } from './support';

/** ann is logged in at acme. */
async function start(accounts: Mode, options = {}) {
  const [realm, point] = [new MemberRealm(), checkpoint()];

  @Controller()
  class SlowController {
    constructor(private readonly subject: Subject) {}

    @Post('slow')
    async slow(@Req() { body }: any) {
      await point.pass();
      for (const step of body.steps) {
        if (step === 'release') await this.subject.releaseRunAs();
        else await (step === 'refresh' ? this.subject.refresh() : this.subject.runAs(step));
      }
    }
  }

  const { visitor, manager } = await startApp('express', {
    options: { realms: [realm], tenants: { accounts, resolve: byHeader }, ...options },
    controllers: [TenantController, SlowController],
  });
  const browser = visitor();
  await browser.post('/in', { username: 'ann' }, at('acme'));
  return {
    realm,
    manager,
    who: async (tenant: string) => (await browser.get('/who', at(tenant))).text,
    runAs: (tenant: string, username?: string) => browser.post('/as', { username }, at(tenant)),
    remove: (username: string) => {
      delete realm.members.acme[username];
      return manager.clearCachedAuthorization(username, { tenant: 'acme' });
    },
    /** The request is admitted before `meanwhile`, and takes its steps after it. */
    async inFlight(tenant: string, steps: string[], meanwhile: () => Promise<unknown>) {
      const reply = browser.post('/slow', { steps }, at(tenant));
      await point.reached;
      await meanwhile();
      point.release();
      return reply;
    },
  };
}

describe.each(MODES)('run-as with %s accounts', (accounts) => {
  it.each([
    [['bob'], true],
    [['bob'], false],
    [['refresh', 'bob'], true],
    [['release', 'bob'], true],
  ])('keeps no member in who was removed during the request %j (cache: %s)', async (steps, cache) => {
    const { inFlight, remove, runAs, who } = await start(accounts, { cache });
    if (steps[0] === 'release') await runAs('acme', 'cy');
    expect((await inFlight('acme', steps, () => remove('ann'))).status).toBe(201);
    expect(await who('acme')).toBe('ann@acme?');
  });

  it('lasts for someone who was let in as no member', async () => {
    const { remove, runAs, who } = await start(accounts);
    await remove('ann');
    await runAs('acme', 'bob');
    expect(await who('acme')).toBe('bob@acme');
  });

  it.each([
    ['release', 201],
    ['bob', 400],
  ])('is not brought back by a request that began under it: %s', async (step, status) => {
    const { inFlight, runAs, who } = await start(accounts);
    await runAs('acme', 'bob');
    await runAs('acme', 'cy');
    const reply = await inFlight('acme', [step], () => runAs('acme').then(() => runAs('acme')));
    expect([reply.status, await who('acme')]).toEqual([status, 'ann@acme!']);
  });
});

describe('run-as with shared accounts', () => {
  it.each([
    ['bob', 'bob@globex!'],
    ['release', 'ann@globex'],
  ])("is not brought back by another tenant's tab: %s", async (step, atGlobex) => {
    const { inFlight, runAs, who } = await start('shared');
    await runAs('acme', 'bob');
    await runAs('globex', 'bob');
    await inFlight('globex', [step], () => runAs('acme'));
    expect([await who('acme'), await who('globex')]).toEqual(['ann@acme!', atGlobex]);
  });

  it('is not brought back when one in another tenant lapses', async () => {
    const { realm, remove, runAs, who } = await start('shared');
    await runAs('acme', 'bob');
    await runAs('globex', 'bob');
    await remove('ann');
    const point = checkpoint();
    vi.spyOn(realm, 'doGetAuthorizationInfo').mockImplementationOnce(() => point.pass());
    const lapsing = who('acme');
    await point.reached;
    await runAs('globex');
    point.release();
    expect([await lapsing, await who('globex')]).toEqual(['ann@acme?', 'ann@globex']);
  });

  it.each([true, false])('takes only a member, and ends when they leave (cache: %s)', async (cache) => {
    const { remove, runAs, who } = await start('shared', { cache });
    const { status, body } = await runAs('globex', 'cy');
    expect([status, body.message, await who('globex')]).toEqual([
      400,
      expect.stringContaining('only a member'),
      'ann@globex',
    ]);
    await runAs('acme', 'bob');
    await remove('bob');
    expect(await who('acme')).toBe('ann@acme!');
  });
});

it('a test subject in a tenant can run as anyone', async () => {
  const subject = testSubject({ principal: 'ann', tenant: 'acme' });
  await subject.runAs('bob');
  expect(subject.getPrincipal()).toBe('bob');
});
