interface Reply {
  header(name: string, value: unknown): unknown;
  send(body?: unknown): unknown;
}

export interface FastifyDecorators {
  hasRequestDecorator(name: string): boolean;
  decorateRequest(name: string, accessor: { getter(this: { socket: unknown }): unknown }): unknown;
  hasReplyDecorator(name: string): boolean;
  decorateReply(name: string, method: (this: Reply, ...args: never[]) => unknown): unknown;
}

/** A strategy that redirects expects Node's request and response, and `AuthGuard` hands it Fastify's. */
export function allowRedirects(fastify: FastifyDecorators): void {
  if (!fastify.hasRequestDecorator('connection')) {
    fastify.decorateRequest('connection', {
      getter() {
        return this.socket;
      },
    });
  }
  if (!fastify.hasReplyDecorator('setHeader')) {
    fastify.decorateReply('setHeader', function (name: string, value: unknown) {
      return this.header(name, value);
    });
  }
  if (!fastify.hasReplyDecorator('end')) {
    fastify.decorateReply('end', function (body: unknown) {
      return this.send(body);
    });
  }
}
