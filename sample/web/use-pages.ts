import type { NestExpressApplication } from '@nestjs/platform-express';
import type { NextFunction, Request, Response } from 'express';
import { Subject } from 'nestjs-shiro';
import { shiroHelpers, useShiroViews } from 'nestjs-shiro/views';
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join } from 'node:path';
import { SAMPLE_FOLDER } from '../settings';

/** hbs brings no types. */
const hbs = createRequire(__filename)('hbs') as {
  registerHelper(helpers: object): void;
  registerPartial(name: string, source: string): void;
};

export function usePages(app: NestExpressApplication): void {
  useShiroViews(app);
  hbs.registerHelper(shiroHelpers);
  hbs.registerHelper({
    includes: (values: unknown, value: unknown) => [values].flat().includes(value),
    time: (date: Date) => date.toISOString().slice(0, 16).replace('T', ' '),
  });

  const views = join(SAMPLE_FOLDER, 'views');
  for (const file of readdirSync(join(views, 'partials'))) {
    hbs.registerPartial(basename(file, '.hbs'), readFileSync(join(views, 'partials', file), 'utf8'));
  }
  app.setBaseViewsDir(views).setViewEngine('hbs');
  app.useStaticAssets(join(SAMPLE_FOLDER, 'assets'), { prefix: '/assets' });

  const subject = app.get(Subject);
  app.use((request: Request, response: Response, next: NextFunction) => {
    const readable = subject.permittedValues('order:read:?');
    Object.assign(response.locals, {
      path: request.path,
      saved: 'saved' in request.query,
      readsOrders: readable.all || readable.values.size > 0,
      realName: subject.isRunAs() ? subject.getOriginalPrincipal() : undefined,
    });
    response.setHeader('Cache-Control', 'no-store');
    next();
  });
}
