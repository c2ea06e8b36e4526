// Nest 11 has no useSecurityHeaders(). Its applications use helmet, so the tests that call it get that.
import fastifyHelmet from '@fastify/helmet';
import { NestApplication } from '@nestjs/core';
import helmet from 'helmet';

Object.assign(NestApplication.prototype, {
  useSecurityHeaders(this: NestApplication, options?: any) {
    const adapter = this.getHttpAdapter();
    if (adapter.getType() === 'fastify') adapter.getInstance().register(fastifyHelmet, options);
    else this.use(helmet(options));
    return this;
  },
});
