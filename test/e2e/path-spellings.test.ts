import { Controller, Get, Param } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import fc from 'fast-check';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { describeOnPlatforms } from '../support/app';

const root = mkdtempSync(join(tmpdir(), 'shiro-static-'));
for (const [folder, name, text] of [
  ['private', 'key.txt', 'SECRET'],
  ['public', 'café menu.txt', 'menu'],
]) {
  mkdirSync(join(root, folder));
  writeFileSync(join(root, folder, name), text);
}
afterAll(() => rmSync(root, { recursive: true }));

@Controller()
class PathsController {
  @Get('admin/users') users() {
    return 'SECRET';
  }
  @Get('orders') orders() {
    return 'list';
  }
  @Get('orders/:id') order() {
    return 'SECRET';
  }
  @Get('files/:name') file(@Param('name') name: string) {
    return { name };
  }
}

// Everything else is open, so a spelling that slips past its rule reaches the secret.
const filterChain = {
  '/public/**': 'anon',
  '/admin/users': 'authc',
  '/private/key.txt': 'authc',
  '/orders/*': 'authc',
  '/docs*/**': 'authc',
  '/**': 'anon',
};
const SECRETS = ['/admin/users', '/private/key.txt', '/orders/7'];

const encode = (character: string) => `%${character.charCodeAt(0).toString(16)}`;
const SEPARATORS = [
  '//',
  '/./',
  '/%2e/',
  '\\',
  '%2F',
  '%2f',
  '%5C',
  '/x/../',
  '/x/%2e%2e/',
  '/x%2F..%2F',
  ';x/',
  '%252F',
  '/%00',
  '/%20',
];
const PREFIXES = [
  'http://host',
  'HTTP://host:80',
  '/',
  '/public/..',
  '/public/%2e%2e',
  '/public%2F..',
  '/public/..;',
  '/.',
  '/public/%252e%252e',
];
const SUFFIXES = [
  '/',
  '//',
  '#x',
  '?x',
  '?/../public/',
  ';x',
  '/.',
  '%2F',
  '%20',
  '%00',
  '%0a',
  '.',
  '\u00a0',
  '%23',
  '%3F',
  '/..',
  '\\',
];

const rarely = <T>(usual: T, others: T[], weight: number) =>
  fc.oneof({ weight, arbitrary: fc.constant(usual) }, fc.constantFrom(...others));
// One way to respell letters for each URL, since each router takes only one of them.
const RESPELLINGS = [
  (character: string) => character.toUpperCase(),
  encode,
  (character: string) => `%25${encode(character).slice(1)}`,
];
const spellingOf = ([path, respell]: [string, (character: string) => string]) =>
  fc
    .tuple(
      rarely('', PREFIXES, 4),
      ...[...path].map((character, index) =>
        character === '/'
          ? rarely('/', index === 0 ? ['//', '/%2F'] : SEPARATORS, 3)
          : rarely(character, [respell(character)], 8),
      ),
      rarely('', SUFFIXES, 2),
    )
    .map((parts) => parts.join(''));

describeOnPlatforms('path spellings', (startApp, platform) => {
  const start = (options: object = { filterChain }) =>
    startApp({
      controllers: [PathsController],
      options,
      configure(app) {
        app.useStaticAssets(platform === 'express' ? root : { root });
        SwaggerModule.setup('docs', app, SwaggerModule.createDocument(app, new DocumentBuilder().build()));
      },
    });

  it('that reach a secret without rules are guarded or refused with them', async () => {
    const [open, guarded] = [(await start({})).visitor(), (await start()).visitor()];
    const reaching = new Set<string>();
    await fc.assert(
      fc.asyncProperty(
        fc.tuple(fc.constantFrom(...SECRETS), fc.constantFrom(...RESPELLINGS)).chain(spellingOf),
        async (target) => {
          if ((await open.get(target)).text !== 'SECRET') return;
          reaching.add(target);
          expect([400, 401]).toContain((await guarded.get(target)).status);
        },
      ),
      { seed: 3, numRuns: 2000 },
    );
    expect(reaching.size).toBeGreaterThan(100);
  });

  it('that are known to fool rules are guarded or refused', async () => {
    const { visitor, login } = await start();
    const known = [
      '/admin/users#x',
      'http://host/admin/users',
      '/ADMIN/Users',
      '/admin/users/',
      '/admin\\users#x',
      '/%61dmin/users',
      '/admin/users;x',
      '//private/key.txt',
      '/public/../private/key.txt',
      '/public/%2e%2e/private/key.txt',
      '/private%2Fkey.txt',
      '/public/..%2Fprivate/key.txt',
      '/private/%E2%84%AAey.txt',
      '/private/key%2Etxt',
      '/private%5Ckey.txt',
      '/private;x/key.txt',
      '/private;x%2Fkey.txt',
      '/admin/users;x/y',
      '/orders/;x/y',
      '/%',
      '/docs',
      '/docs-json',
      '/docs/swagger-ui.css',
    ];
    for (const target of known) {
      for (const method of ['GET', 'HEAD'])
        expect([400, 401], target).toContain(await visitor().status(target, method));
    }
    expect((await visitor().get('/orders/')).text).not.toBe('SECRET');
    const bob = await login('bob');
    expect(await Promise.all([...SECRETS, '/docs-json'].map((path) => bob.status(path)))).toEqual([200, 200, 200, 200]);
  });

  it('that are ordinary pass', async () => {
    const guest = (await start()).visitor();
    expect((await guest.get('/public/caf%C3%A9%20menu.txt')).text).toBe('menu');
    for (const name of ['用户', 'a b', 'a/b', 'https://example.com/x?y#z', '100%', 'a;b', 'a..b', '.env', 'a@b+c~']) {
      expect((await guest.get(`/files/${encodeURIComponent(name)}?next=//a/../b;c`)).body).toEqual({ name });
    }
  });

  it('with a semicolon, or an encoded backslash or dot, pass where every reading does', async () => {
    const guest = (await start()).visitor();
    for (const name of ['draft;v2.txt', 'HARBOR%5Cmira', 'report%2Epdf', 'a%2Eb%5Cc%2Fd;e']) {
      expect((await guest.get(`/files/${name}`)).body).toEqual({ name: decodeURIComponent(name) });
    }
  });

  it('are refused with a dot segment in any reading, or with too many readings', async () => {
    const guest = (await start({ filterChain: { '/**': 'anon' } })).visitor();
    for (const name of [
      '%2E',
      '.%2e',
      '..;x',
      '%2e%2e;',
      'a%5C..%5Cb',
      'a%2F..;x',
      'a;x%5C%2E%2E',
      'a%2E%2Fb%5Cc;d%2Fe;f%5Cg/h',
    ]) {
      expect(await guest.status(`/files/${name}`), name).toBe(400);
    }
  });

  it('do not borrow an open rule from one reading', async () => {
    const guest = (await start({ filterChain: { '/files/*.css': 'anon', '/**': 'authc' } })).visitor();
    const statuses = ['a.css', 'a;.css', 'a.css;x', 'a%2Ecss', 'a%5Cb.css'].map((name) =>
      guest.status(`/files/${name}`),
    );
    expect(await Promise.all(statuses)).toEqual([200, 401, 401, 401, 401]);
  });

  it('that invalidRequest names stay refused under it', async () => {
    const guest = (await start({ filterChain: { '/**': 'invalidRequest' } })).visitor();
    for (const name of ['a;b', 'a%5Cb', 'a%2Eb']) expect(await guest.status(`/files/${name}`), name).toBe(400);
  });

  it('with an encoded slash are refused where the split path has no rule', async () => {
    const guest = (await start({ filterChain: { '/files/*': 'anon' } })).visitor();
    expect([await guest.status('/files/a'), await guest.status('/files/a%2Fb')]).toEqual([200, 400]);
  });
});
