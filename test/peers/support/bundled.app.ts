// Bundled and minified by minified.test.ts. esbuild emits no decorator metadata, so nothing is injected by type.
import 'reflect-metadata';
import fastifyCors from '@fastify/cors';
import { ApolloFederationDriver } from '@nestjs/apollo';
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { GraphQLModule, Query, Resolver, ResolveReference } from '@nestjs/graphql';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Public, RequiresRoles, SecurityManager, ShiroModule, SimpleAccountRealm } from 'nestjs-shiro';
import { whoIsCalling } from './who';

const [platform, corsBy] = process.argv.slice(2);
const failures: string[] = [];

@Resolver('Account')
class Accounts {
  @RequiresRoles('admin')
  @Query('secret')
  secret() {
    return 'the secret';
  }

  @ResolveReference()
  resolveReference({ id }: { id: string }) {
    return { id, viewer: whoIsCalling() };
  }
}

@Controller()
class Report {
  @Public()
  @Get('report')
  report() {
    return { failures, className: Report.name };
  }
}

@Module({
  imports: [
    ShiroModule.forRoot({
      realms: [new SimpleAccountRealm([{ username: 'ann', password: 'secret' }])],
      requireAuthentication: true,
      loginUrl: '/login',
      filterChain: { '/login': 'authc', '/served': 'authc', '/**': 'anon' },
    }),
    GraphQLModule.forRoot({
      driver: ApolloFederationDriver,
      typeDefs: 'type Account @key(fields: "id") { id: ID!, viewer: String } type Query { secret: String }',
      subscriptions: { 'graphql-ws': true },
    }),
  ],
  controllers: [Report],
  providers: [Accounts],
})
class AppModule {}

async function main() {
  const adapter = platform === 'express' ? new ExpressAdapter() : new FastifyAdapter();
  const app: any = await NestFactory.create(AppModule, adapter, { logger: ['error'] });
  const cors = { origin: 'https://app.example' };
  if (corsBy === 'plugin') await app.register(fastifyCors, cors);
  else app.enableCors(cors);
  app.use('/served', (_: unknown, response: any) => response.end(whoIsCalling()));
  app.get(SecurityManager).on('loginFailed', ({ error }: any) => failures.push(error));
  await app.listen(0, '127.0.0.1');
  process.send!(app.getHttpServer().address().port);
  process.on('disconnect', () => process.exit());
}

void main();
