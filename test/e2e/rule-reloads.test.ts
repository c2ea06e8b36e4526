import { MemoryStore } from 'nestjs-shiro';
import { expect, it, vi } from 'vitest';
import { startApp } from '../support/app';

it('a URL rule that one instance tightens reaches another, also after a load that failed', async () => {
  const store = Object.defineProperty(new MemoryStore(), 'shared', { value: true });
  let chain = 'anon';
  const load = vi.fn(() => ({ '/**': chain }));
  const a = await startApp('express', { options: { store, filterChain: () => ({ '/**': chain }) } });
  const b = await startApp('express', { options: { store, filterChain: load } });
  expect(await b.visitor().status('/auth/who')).toBe(200);

  chain = 'noAccess';
  load.mockRejectedValueOnce(new Error('connection refused'));
  await a.manager.reloadFilterChain();
  await vi.waitFor(async () => expect(await b.visitor().status('/auth/who')).toBe(403), { timeout: 5000 });
});

it('a long list of rules is reloaded while other work goes on', async () => {
  let rules: [string, string][] = [['/**', 'anon']];
  const { manager, visitor } = await startApp('express', { options: { filterChain: () => rules } });
  rules = [
    ...Array.from({ length: 9999 }, (_, area): [string, string] => [`/*/area${area}/**`, 'anon']),
    ['/**', 'noAccess'],
  ];
  let turns = 0;
  const timer = setInterval(() => turns++, 1);
  await manager.reloadFilterChain().finally(() => clearInterval(timer));
  expect(turns).toBeGreaterThan(2);
  expect(await visitor().status('/auth/who')).toBe(403);
});
