import { expect, it, vi } from 'vitest';

vi.mock('typeorm', async (original) => ({ ...(await original<object>()), getConnection: () => {} }));

it('refuses TypeORM 0.3, which still has getConnection', async () => {
  await expect(import('nestjs-shiro/typeorm')).rejects.toThrow(/needs typeorm 1.x/);
});
