import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, describe, expect, it } from 'vitest';
import { copyProject, launch } from './sample/sample-process';

const run = promisify(execFile);
const readme = readFileSync('README.md', 'utf8');
const blocksOf = (language: string) =>
  [...readme.matchAll(new RegExp(`\`\`\`${language}\n([^]*?)\`\`\``, 'g'))].map(([, code]) => code);

const MAIN = `
import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module';

void NestFactory.create(AppModule).then(async (app) => {
  await app.listen(0, '127.0.0.1');
  console.log('Listening on ' + (await app.getUrl()));
});`;

describe('the README', { timeout: 300_000 }, () => {
  const folder = copyProject();
  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  it('has curl lines that give what it says, against npm start', async () => {
    const { url } = await launch(['npm', 'start'], folder);
    const lines = blocksOf('sh')
      .flatMap((block) => block.split('\n'))
      .filter((line) => line.startsWith('curl'));
    const statuses = [];
    for (const line of lines) {
      const { stdout } = await run('sh', ['-c', line.replace('http://127.0.0.1:3000', url)], {
        cwd: folder,
        env: { PATH: process.env.PATH },
      });
      const said = /# (\d+)$/.exec(line)?.[1];
      if (said) statuses.push([said, stdout.split(' ')[1]]);
    }
    expect(statuses).toEqual([
      ['401', '401'],
      ['200', '200'],
      ['403', '403'],
    ]);
  });

  it('has an application that compiles, and guards its route', async () => {
    const [code, ...untested] = blocksOf('ts');
    expect(untested).toEqual([]);
    const source = join(folder, 'readme');
    mkdirSync(source);
    writeFileSync(join(source, 'app.module.ts'), code);
    writeFileSync(join(source, 'main.ts'), MAIN);
    writeFileSync(join(source, 'tsconfig.json'), readFileSync('sample/tsconfig.json'));
    if (!existsSync(join(folder, 'dist'))) await run('npm', ['run', 'build'], { cwd: folder });
    await run(process.execPath, ['node_modules/typescript/bin/tsc', '-p', source], { cwd: folder });

    const { visitor, login } = await launch([process.execPath, 'readme/dist/main.js'], folder);
    const ann = await login('ann', 'secret');
    expect((await ann.get('/orders/7')).body).toEqual({ canRefund: false });
    expect([await ann.status('/orders/8'), await visitor().status('/orders/7')]).toEqual([403, 401]);
  });
});

describe('the manual', () => {
  const pages = readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`);
  const proseOf = (page: string) => readFileSync(page, 'utf8').replace(/^```[^]*?^```/gm, '');
  const anchorsOf = (page: string) =>
    [...proseOf(page).matchAll(/^#+ (.+)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );

  it('is all in the README', () => {
    expect(pages.filter((page) => !readme.includes(`(${page})`))).toEqual([]);
  });

  it.each(['README.md', ...pages])('has no broken link in %s', (page) => {
    const links = [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)];
    const broken = links.filter(([, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
    });
    expect(broken.map(([link]) => link)).toEqual([]);
  });
});
