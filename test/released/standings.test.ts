import { Controller, Get } from '@nestjs/common';
import { CurrentSubject, RequiresAuthentication, type Subject } from 'nestjs-shiro';
import { expect, it } from 'vitest';
import { describeReleased } from './load';

@Controller()
class Recent {
  @Get('recent') @RequiresAuthentication({ maxAge: 24 * 60 * 60_000 }) recent() {}
  @Get('factors') factors(@CurrentSubject() subject: Subject) {
    return subject.getFactors();
  }
}

describeReleased('A session', (start) => {
  it('has no factors and counts as stale, until a login that keeps its attributes', async () => {
    const alice = (await start({ controllers: [Recent] })).visitor('alice');
    const { attributes } = (await alice.get('/who')).body;
    expect([await alice.status('/me'), (await alice.get('/factors')).body]).toEqual([200, []]);
    expect((await alice.get('/recent')).body.code).toBe('STEP_UP_REQUIRED');
    await alice.post('/login', { username: 'alice' });
    expect([await alice.status('/recent'), (await alice.get('/who')).body.attributes]).toEqual([200, attributes]);
  });

  it('of two realms is revoked by its second principal, once it has come back', async () => {
    const { visitor, manager } = await start();
    const carol = visitor('twoRealms');
    expect(await carol.status('/me')).toBe(200);
    expect([await manager.sessions.revokeAll(42), await carol.status('/me')]).toEqual([1, 401]);
  });
});
