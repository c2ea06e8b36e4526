import { GraphQLModule, Query, Resolver, Subscription } from '@nestjs/graphql';
import { MercuriusFederationDriver } from '@nestjs/mercurius';
import { register } from 'node:module';
import { Public } from 'nestjs-shiro';
import { expect, it } from 'vitest';
import { startApp } from '../support/app';

register('./support/resolve-hook.mjs', import.meta.url);

@Public()
@Resolver()
class News {
  @Query('latest')
  latest() {}

  @Subscription('news', { filter: () => false })
  news() {}
}

// test/versions/known-bad has the releases that are warned of.
it("warns of nothing on today's Fastify adapter and federation driver", async () => {
  const typeDefs = 'type Query { latest: String } extend type Subscription { news: String }';
  const imports = [GraphQLModule.forRoot({ driver: MercuriusFederationDriver, typeDefs, subscription: true })];
  const { logger } = await startApp('fastify', { imports, providers: [News] });
  expect(logger.text('warn')).not.toMatch(/@nestjs\//);
});
