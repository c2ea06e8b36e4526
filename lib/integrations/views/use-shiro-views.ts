import type { INestApplication } from '@nestjs/common';
import { findCurrentCaller } from '../../subject/current-caller';
import { Subject } from '../../subject/subject';
import { HttpClient } from '../../web/http-client';
import { ShiroView } from './shiro.view';

interface Response {
  locals?: Record<string, unknown> | null;
}

interface FastifyInstance {
  addHook(
    name: 'preParsing',
    hook: (request: object, reply: Response, payload: unknown, done: () => void) => void,
  ): void;
}

/** Gives every view the local `shiro`, a `ShiroView` of its request's caller. Call it before the application starts. */
export function useShiroViews(app: INestApplication): void {
  const adapter = app.getHttpAdapter();
  if (adapter.getType() === 'fastify') {
    // Not onRequest, where @fastify/view empties the locals.
    (adapter.getInstance() as FastifyInstance).addHook('preParsing', (request, reply, _payload, done) =>
      addLocal(request, reply, done),
    );
  } else {
    app.use(addLocal);
  }
}

function addLocal(request: object, response: Response, next: () => void): void {
  const caller = findCurrentCaller();
  // Earlier middleware may have called next() in another request's context. Then a view must fail, not borrow it.
  if (caller?.client instanceof HttpClient && caller.client.request.native === request) {
    (response.locals ??= {}).shiro = new ShiroView(new Subject(caller));
  }
  next();
}
