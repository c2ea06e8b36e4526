// Boots a federated subgraph and prints our warnings. Its argument says whether a subscription has a filter.
import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { GraphQLModule, Query, Resolver, Subscription } from '@nestjs/graphql';
import { MercuriusFederationDriver } from '@nestjs/mercurius';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Public, ShiroModule } from 'nestjs-shiro';
import { TableRealm } from '../../support/accounts';
import { recordingLogger } from '../../support/logger';

@Public()
@Resolver()
class News {
  @Query('latest')
  latest() {}

  @Subscription('news', process.argv[2] === 'filtered' ? { filter: () => false } : {})
  news() {}
}

const logger = recordingLogger();
const typeDefs = 'type Query { latest: String } extend type Subscription { news: String }';

@Module({
  imports: [
    ShiroModule.forRoot({ realms: [new TableRealm()], logger }),
    GraphQLModule.forRoot({ driver: MercuriusFederationDriver, typeDefs, subscription: true }),
  ],
  providers: [News],
})
class AppModule {}

void NestFactory.create(AppModule, new FastifyAdapter(), { logger: ['error'] }).then(async (app) => {
  await app.init();
  await app.close();
  console.log(logger.text('warn'));
});
