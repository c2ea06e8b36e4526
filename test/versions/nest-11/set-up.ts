// Nest 11 has no useSecurityHeaders(). Its applications use helmet, so the tests that call it get that.
import { NestApplication } from '@nestjs/core';
import helmet from 'helmet';

Object.assign(NestApplication.prototype, {
  useSecurityHeaders(this: NestApplication, options?: any) {
    const setHeaders = helmet(options);
    if (this.getHttpAdapter().getType() === 'express') return this.use(setHeaders);
    // Ahead of every hook of Fastify, where Nest 12 sets them. A plugin's hook would come after a URL rule's denial.
    this.getHttpServer().prependListener('request', (request: any, response: any) =>
      setHeaders(request, response, () => {}),
    );
    return this;
  },
});
