import { expect, it } from 'vitest';
import { describeOnPlatforms } from '../support/app';

describeOnPlatforms('a cross-site write', (start) => {
  it('is refused with a session cookie alone', async () => {
    const alice = await (await start()).login('alice');
    const { body } = await alice.post('/auth/logout', {}, { origin: 'https://other.example' });
    expect([body?.code, await alice.status('/auth/me')]).toEqual(['CROSS_SITE_REQUEST', 200]);
  });

  it.each(['null', '*'])('cannot be let in by trusting %s', async (origin) => {
    const csrf = { trustedOrigins: ['https://app.example.com', origin] };
    await expect(start({ options: { csrf } })).rejects.toThrow(/origins such as/);
  });
});
