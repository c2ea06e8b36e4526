import { Controller, Get } from '@nestjs/common';
import { IniRealm } from 'nestjs-shiro';
import { expect, it } from 'vitest';
import { type AppSetup, describeOnPlatforms } from '../support/app';

@Controller()
class DeskController {
  @Get(['signin', 'desk/:id'])
  page() {}
}

describeOnPlatforms('URLs that no rule matches', (start) => {
  const boot = async (options: AppSetup['options']) => {
    const { logger, visitor } = await start({ controllers: [DeskController], options });
    return { warnings: logger.lines.flatMap(({ level, message }) => (level === 'warn' ? message : [])), visitor };
  };
  const OTHERS = { '/auth/**': 'anon', '/desk/*': 'authc' };

  it('are named at boot, with lines for [urls] that open them', async () => {
    const text = '[main]\nshiro.loginUrl = /signin\n[urls]\n/auth/** = anon\n';
    const before = await boot({ realms: [new IniRealm({ text })] });
    expect(before.warnings).toEqual([
      'No URL rule matches loginUrl "/signin", so that page is a 403. Add to [urls]: /signin = authc',
      expect.stringMatching(/matches GET \/signin, GET \/desk\/:id, so .*End \[urls\] with \/\*\* = authc /),
    ]);
    expect([await before.visitor().status('/signin'), await before.visitor().status('/desk/1')]).toEqual([403, 403]);

    const after = await boot({ realms: [new IniRealm({ text: `${text}/signin = authc\n/** = authc` })] });
    expect(after.warnings).toEqual([]);
    expect([await after.visitor().status('/signin'), await after.visitor().status('/desk/1')]).toEqual([200, 401]);
  });

  it('are named for rules from a loader, and for every page that a browser is sent to', async () => {
    const { warnings } = await boot({
      filterChain: async () => ({ '/signin': 'anon', '/auth/who': 'anon', '/desk/7': 'anon' }),
      loginUrl: '/auth/login?from=app',
      successUrl: 'https://portal.example/',
      unauthorizedUrl: '/denied',
    });
    expect(warnings).toEqual([
      expect.stringContaining("Add to filterChain: '/auth/login': 'anon'"),
      expect.stringMatching(/unauthorizedUrl "\/denied".*'\/denied': 'anon'/),
      expect.stringMatching(/POST \/auth\/login, POST \/auth\/logout, GET \/auth\/me, GET \/desk\/:id, so/),
    ]);
  });

  it('are counted when there are many', async () => {
    expect((await boot({ filterChain: { '/other': 'anon' } })).warnings).toEqual([
      expect.stringContaining('and 1 more'),
    ]);
  });

  it.each<AppSetup['options']>([
    { loginUrl: '/signin' },
    { loginUrl: '/signin', filterChain: { '/signin': 'authc', '/**': 'noAccess' } },
    { loginUrl: '/SignIn/?a=b', filterChain: { '/signin': 'authc', ...OTHERS } },
    { loginUrl: '/portal/signin', basePath: '/portal', filterChain: { '/signin': 'authc', ...OTHERS } },
    { loginUrl: '/caf%C3%A9', filterChain: { '/café': 'authc', '/signin': 'anon', ...OTHERS } },
  ])('are not reported where there are none: %j', async (options) => {
    expect((await boot(options)).warnings).toEqual([]);
  });
});
