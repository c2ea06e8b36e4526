// One instance of an application. It takes its settings as JSON in its first argument.
import 'reflect-metadata';
import { readFileSync } from 'node:fs';
import { Body, Controller, Get, HttpCode, Inject, Module, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Redis } from 'ioredis';
import { Public, RequiresPermissions, SecurityManager, ShiroModule, Subject } from 'nestjs-shiro';
import { RedisStore } from 'nestjs-shiro/redis';
import { CreateShiroStore, TypeOrmStore } from 'nestjs-shiro/typeorm';
import { createClient } from 'redis';
import { DataSource } from 'typeorm';
import { TableRealm, tokenOf } from '../support/accounts';
import { recordingLogger } from '../support/logger';

const settings = JSON.parse(process.argv[2]);
const sharedData = () => JSON.parse(readFileSync(settings.dataFile, 'utf8'));
const logger = recordingLogger();

class FileRealm extends TableRealm {
  doGetAuthorizationInfo(principal: string) {
    this.accounts = sharedData().accounts;
    return super.doGetAuthorizationInfo(principal);
  }
}
const realm = new FileRealm();

@Controller()
class AppController {
  constructor(
    @Inject(Subject) private readonly subject: Subject,
    @Inject(SecurityManager) private readonly manager: SecurityManager,
  ) {}

  @Public()
  @Post('login')
  @HttpCode(200)
  async login(@Body() { username, rememberMe }: any) {
    await this.subject.login(tokenOf(username, { rememberMe }));
  }

  @Public()
  @Post('logout')
  @HttpCode(200)
  async logout() {
    await this.subject.logout();
  }

  @RequiresPermissions('order:read')
  @Get('orders')
  orders() {
    return Array.from({ length: 20 }, (_, id) => this.subject.isPermitted(`order:update:${id}`));
  }

  @Public()
  @Get('news')
  news() {
    return 'news';
  }

  @Public()
  @Post('control')
  @HttpCode(200)
  async control(@Body() { action, principal }: any) {
    if (action === 'clear') await this.manager.clearCachedAuthorization(principal);
    if (action === 'revokeAll') await this.manager.sessions.revokeAll(principal);
    if (action === 'reload') await this.manager.reloadFilterChain();
    return { calls: realm.calls, log: logger.text() };
  }
}

/** The clients have no error listener, as an application's often do not. */
async function storeOf({ url, borrowedUrl, sentinel, database, timeout }: any) {
  if (url) return { store: new RedisStore({ url, timeout }) };
  if (borrowedUrl) {
    const client = await createClient({ url: borrowedUrl }).connect();
    return { store: new RedisStore({ client, timeout }), release: () => client.ping().then(() => client.destroy()) };
  }
  if (sentinel) {
    const client = new Redis({ name: 'main', sentinels: [sentinel] });
    return { store: new RedisStore({ client, timeout }), release: () => client.disconnect() };
  }
  if (!database) return {};
  const dataSource = await new DataSource({
    ...database,
    migrations: [CreateShiroStore],
    migrationsRun: true,
  }).initialize();
  return { store: new TypeOrmStore(dataSource, { timeout }), release: () => dataSource.destroy() };
}

async function main() {
  const { store, release } = await storeOf(settings);
  const filterChain = settings.loadsRules ? () => sharedData().rules : undefined;

  @Module({
    imports: [ShiroModule.forRoot({ realms: [realm], logger, store, filterChain, ...settings.options })],
    controllers: [AppController],
  })
  class AppModule {}

  const adapter = settings.platform === 'fastify' ? new FastifyAdapter() : new ExpressAdapter();
  const app = await NestFactory.create(AppModule, adapter, { logger: ['error'] });
  await app.listen(0, '127.0.0.1');
  // No process.exit(): the process ends only if nothing is left open.
  process.once('disconnect', () => void app.close().then(release));
  process.send!(app.getHttpServer().address().port);
}

void main();
