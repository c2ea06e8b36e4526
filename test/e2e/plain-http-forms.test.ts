import { Controller, Get, Header } from '@nestjs/common';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { delimiter, join } from 'node:path';
import { type Browser, chromium } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { PASSWORD } from '../support/accounts';
import { type AppSetup, describeOnPlatforms } from '../support/app';
import { PAGE } from '../support/http';

const executablePath = (process.env.PATH ?? '')
  .split(delimiter)
  .flatMap((folder) => ['chromium', 'chromium-browser'].map((name) => join(folder, name)))
  .find(existsSync);
if (!executablePath) process.stderr.write('Skipping the form tests: put chromium on the PATH to run them.\n');

const formTo = (action: string) =>
  `<form method=post action=${action}><input name=username value=bob><input name=password value='${PASSWORD}'><button>Go</button></form>`;

@Controller()
class Pages {
  @Get('login') @Header('Content-Type', 'text/html') @Header('Referrer-Policy', 'no-referrer') login() {
    return formTo('/login');
  }
  @Get('framed') @Header('Content-Type', 'text/html') framed() {
    return `<iframe sandbox=allow-forms srcdoc="${formTo('/login')}"></iframe>`;
  }
  @Get('lax') @Header('Referrer-Policy', 'no-referrer-when-downgrade') lax() {}
}

const SETUP: AppSetup = {
  controllers: [Pages],
  options: { loginUrl: '/login', filterChain: { '/login': 'authc', '/**': 'anon' } },
};

describeOnPlatforms('the referrer policy', (start) => {
  it('changes only from no-referrer, for a page without Fetch Metadata, while origins are checked', async () => {
    const browser = (await start(SETUP)).visitor();
    const policyOf = async (path: string, headers = {}, client = browser) =>
      (await client.get(path, headers)).headers['referrer-policy'];
    expect(await policyOf('/login', PAGE)).toBe('same-origin');
    expect(await policyOf('/login', { ...PAGE, 'sec-fetch-site': 'none' })).toBe('no-referrer');
    expect(await policyOf('/login')).toBe('no-referrer');
    expect(await policyOf('/lax', PAGE)).toBe('no-referrer-when-downgrade');
    expect(await policyOf('/framed', PAGE)).toBeUndefined();
    const unchecked = await start({ ...SETUP, options: { csrf: false } });
    expect(await policyOf('/login', PAGE, unchecked.visitor())).toBe('no-referrer');
  });
});

(executablePath ? describe : describe.skip)('in Chromium', () => {
  let browser: Browser;
  beforeAll(async () => {
    const hosts = '--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND';
    browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--no-proxy-server', hosts] });
  });
  afterAll(() => browser?.close());

  describeOnPlatforms('a login form under no-referrer and plain HTTP', (start) => {
    it('passes from our own page, and from no other', async () => {
      const own = `http://www.app.test:${(await start(SETUP)).port}`;
      const other = createServer((_, response) =>
        response
          .writeHead(200, { 'Content-Type': 'text/html', 'Referrer-Policy': 'no-referrer' })
          .end(formTo(`${own}/login`)),
      ).listen(0, '127.0.0.1');
      await once(other, 'listening');
      const { port } = other.address() as AddressInfo;
      const page = await browser.newPage();
      onTestFinished(() => page.close().finally(() => other.close()));

      async function submitAt(url: string) {
        await page.goto(url);
        const [answer] = await Promise.all([
          page.waitForResponse((response) => response.request().method() === 'POST'),
          page.waitForEvent('framenavigated'),
          page.frames().at(-1)!.click('button'),
        ]);
        return [answer.status(), await answer.request().headerValue('origin')];
      }

      const foreign = ['other.test', 'sibling.app.test', 'www.app.test'].map((host) => `http://${host}:${port}/`);
      expect(await submitAt(foreign[0])).toEqual([403, 'null']);
      expect(await submitAt(`${own}/login`)).toEqual([302, own]);
      for (const url of [...foreign, `${own}/framed`]) expect(await submitAt(url), url).toEqual([403, 'null']);
    });
  });
});
