import { type ArgumentsHost, Catch, Controller, Get, NotFoundException, Post, Render } from '@nestjs/common';
import ejs from 'ejs';
import Handlebars from 'handlebars';
import hbs from 'hbs';
import { Subject } from 'nestjs-shiro';
import { shiroHelpers, useShiroViews } from 'nestjs-shiro/views';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { tokenOf } from '../support/accounts';
import { type AppSetup, describeOnPlatforms } from '../support/app';
import { checkpoint } from '../support/clock';
import type { Reply } from '../support/http';

const root = join(__dirname, 'templates');
const model = () => ({ orders: [{ id: 7 }, { id: 8 }, { id: '*' }] });

const fieldsOf = ({ text }: Reply) =>
  Object.fromEntries([...text.matchAll(/^(\w+)=(.*)$/gm)].map(([, name, value]) => [name, value]));

function expectPage(reply: Reply, principal: string, editable: string, holding: string) {
  const fields = fieldsOf(reply);
  expect(Object.keys(fields)).toHaveLength(14);
  expect(fields).toMatchObject({ principal, editable });
  expect(Object.keys(fields).filter((name) => fields[name] === 'yes')).toEqual(holding.split(' '));
}

/** Calls all that it is given from the context of the last one, as a connection pool would. */
function batchOf(size: number) {
  const waiting: (() => void)[] = [];
  return (work: () => void) => waiting.push(work) === size && waiting.splice(0).forEach((each) => each());
}

describeOnPlatforms('views', (startApp, platform) => {
  describe.each(['hbs', 'ejs'])('with %s', (extension) => {
    const view = `all.${extension}`;
    const render = (response: any, data: object) => response[platform === 'express' ? 'render' : 'view'](view, data);

    @Controller()
    class PagesController {
      constructor(private readonly subject: Subject) {}

      @Get('page')
      @Render(view)
      page() {
        return model();
      }

      @Post('enter')
      @Render(view)
      async enter() {
        await this.subject.login(tokenOf('alice'));
        return model();
      }
    }

    function useEngine(app: any, options = {}) {
      const engine = platform === 'express' ? hbs.create() : Handlebars.create();
      engine.registerHelper(shiroHelpers);
      if (platform === 'express')
        app.setBaseViewsDir(root).engine('hbs', engine.__express).engine('ejs', ejs.renderFile);
      else app.setViewEngine({ root, options, engine: extension === 'hbs' ? { handlebars: engine } : { ejs } });
    }

    const start = ({ configure, ...setup }: AppSetup = {}) =>
      startApp({
        controllers: [PagesController],
        ...setup,
        configure(app) {
          useShiroViews(app);
          useEngine(app);
          return configure?.(app);
        },
      });

    it('answers each helper for a guest, users and a remembered user', async () => {
      const { visitor, login } = await start();
      const alice = await login('alice', { rememberMe: true });
      const staff = 'hasRole lacksRole hasAnyRoles hasPermission lacksPermission hasAnyPermissions';

      expectPage(await visitor().get('/page'), '', '', 'guest notAuthenticated lacksRole lacksPermission');
      expectPage(await (await login('bob')).get('/page'), 'bob', '', 'user authenticated lacksRole lacksPermission');
      expectPage(await alice.get('/page'), 'alice', '[7]', `user authenticated ${staff}`);
      expectPage(await alice.copy('shiro.remember').get('/page'), 'alice', '[7]', `user notAuthenticated ${staff}`);
      expectPage(
        await (await login('admin')).get('/page'),
        'admin',
        '[7][8]',
        'user authenticated hasRole hasAnyRoles hasAllRoles hasPermission hasAnyPermissions hasAllPermissions',
      );
    });

    it('escapes a name exactly once', async () => {
      const { realm, login } = await start();
      realm.accounts['<b>R&D</b>'] = {};
      const page = await (await login('<b>R&D</b>')).get('/page');
      expect(fieldsOf(page).principal).toBe('&lt;b&gt;R&amp;D&lt;/b&gt;');
    });

    it('shows a login made by the same request', async () => {
      const { visitor } = await start();
      expect(fieldsOf(await visitor().post('/enter'))).toMatchObject({ principal: 'alice', authenticated: 'yes' });
    });

    it("serves an exception filter's page, with the engine set up first", async () => {
      @Catch(NotFoundException)
      class MissingFilter {
        catch(_error: unknown, host: ArgumentsHost) {
          render(host.switchToHttp().getResponse(), model());
        }
      }
      const { login } = await startApp({
        configure(app) {
          useEngine(app, { useDataVariables: true });
          useShiroViews(app);
          app.useGlobalFilters(new MissingFilter());
        },
      });
      expect(fieldsOf(await (await login('alice')).get('/missing')).principal).toBe('alice');
    });

    it("keeps parallel users apart, though all render in one request's context", async () => {
      const names = Array.from({ length: 30 }, (_, index) => ['admin', 'alice', 'bob'][index % 3]);
      const batch = batchOf(names.length);
      const { login } = await start({
        configure: (app) =>
          (app.getHttpAdapter().render = (response: any, _view: string, data: object) => {
            batch(() => render(response, data));
            return platform === 'fastify' ? response : undefined;
          }),
      });
      const visitors = await Promise.all(names.map((name) => login(name)));
      const pages = (await Promise.all(visitors.map((visitor) => visitor.get('/page')))).map(fieldsOf);

      expect(pages.map(({ principal }) => principal)).toEqual(names);
      expect(pages.map(({ editable }) => editable)).toEqual(
        names.map((name) => ({ admin: '[7][8]', alice: '[7]', bob: '' })[name]),
      );
    });

    it("keeps its own caller where earlier middleware handed over another request's context", async () => {
      const batch = batchOf(2);
      const pooled = checkpoint();
      @Catch()
      class PageFilter {
        catch(_error: unknown, host: ArgumentsHost) {
          const response = host.switchToHttp().getResponse();
          response.status(200).send(response.locals?.shiro?.principal() ?? 'no local');
        }
      }
      const { login } = await startApp({
        configure(app) {
          app.use('/pooled', (_request: unknown, _response: unknown, next: () => void) => {
            void pooled.pass();
            batch(next);
          });
          useShiroViews(app);
          app.useGlobalFilters(new PageFilter());
        },
      });
      const [admin, bob] = [await login('admin'), await login('bob')];
      const borrower = bob.get('/pooled');
      await pooled.reached;
      const lender = await admin.get('/pooled');
      expect([(await borrower).text, lender.text]).toEqual(['bob', 'admin']);
    });

    it('shows no page when the grants cannot be loaded', async () => {
      const { realm, manager, login } = await start();
      const alice = await login('alice');
      await manager.clearCachedAuthorization();
      realm.down = true;
      expect((await alice.get('/page')).status).toBe(503);
    });
  });
});
