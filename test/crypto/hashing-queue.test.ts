import { build } from 'esbuild';
import { digest, PasswordService, SecurityUnavailableError } from 'nestjs-shiro';
import { spawnSync } from 'node:child_process';
import { expect, it } from 'vitest';

it('takes 512 waiting hashes of any kind, refuses more, and recovers', async () => {
  const service = new PasswordService({ memoryCost: 8, timeCost: 1 });
  const options = { algorithm: 'MD5', iterations: 100 };
  const stored = await service.hash('secret');
  const jobs = [() => service.hash('secret'), () => service.verify('secret', stored), () => digest('secret', options)];
  const results = await Promise.allSettled(Array.from({ length: 1200 }, (_, n) => jobs[n % 3]!()));

  expect(results.slice(0, 513).filter((it) => it.status === 'rejected')).toEqual([]);
  for (const result of results.slice(-3)) expect((result as any).reason).toBeInstanceOf(SecurityUnavailableError);
  expect(await service.verify('secret', stored)).toBe(true);
});

it('gives each parallel digest its own result', async () => {
  const run = (n: number) => digest(`password${n}`, { algorithm: 'SHA-1', iterations: 2000 - n * 100 });
  const inTurn = [];
  for (let n = 0; n < 10; n++) inTurn.push(await run(n));
  expect(await Promise.all(inTurn.map((_, n) => run(n)))).toEqual(inTurn);
});

it('keeps a bundled script alive during each job, and no longer', async () => {
  const contents = `
    import { digest } from './lib/crypto/digest';
    const run = () => digest('123456', { algorithm: 'MD5', iterations: 1024, salt: '7G&;-' }).then(console.log);
    run().then(() => setTimeout(run, 20));`;
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: '.' },
    bundle: true,
    minify: true,
    platform: 'node',
    packages: 'external',
    write: false,
  });
  const child = spawnSync(process.execPath, { input: outputFiles[0]!.text, encoding: 'utf8', timeout: 25_000 });
  expect(child).toMatchObject({ status: 0, stdout: '1e923b90f26d3078e0c6611427d1ace9\n'.repeat(2) });
});
