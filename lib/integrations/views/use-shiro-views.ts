import type { INestApplication } from '@nestjs/common';
import { subjectOfRequest } from '../../extension';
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
  const subject = subjectOfRequest(request);
  if (subject) (response.locals ??= {}).shiro = new ShiroView(subject);
  next();
}
