import { Body, Controller, Get, HttpCode, Module, type ModuleMetadata, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import {
  Public,
  RequiresAuthentication,
  SecurityManager,
  ShiroModule,
  type ShiroModuleOptions,
  Subject,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { describe, expect, onTestFinished } from 'vitest';
import { PASSWORD, TableRealm } from './accounts';
import { Visitor } from './http';
import { recordingLogger } from './logger';

export type PlatformName = 'express' | 'fastify';

@Controller('auth')
export class AuthController {
  constructor(private readonly subject: Subject) {}

  @Public()
  @Post('login')
  @HttpCode(200)
  async login(@Body() body: any) {
    await this.subject.login(
      new UsernamePasswordToken(body?.username, body?.password, { rememberMe: body?.rememberMe }),
    );
  }

  @Public()
  @Post('logout')
  @HttpCode(200)
  async logout() {
    await this.subject.logout();
  }

  @Public()
  @Get('who')
  who() {
    const { subject } = this;
    return {
      principal: subject.getPrincipal() ?? null,
      authenticated: subject.isAuthenticated(),
      remembered: subject.isRemembered(),
    };
  }

  @RequiresAuthentication()
  @Get('me')
  me() {
    return { principal: this.subject.getPrincipal() };
  }
}

export interface AppSetup extends ModuleMetadata {
  options?: Partial<ShiroModuleOptions>;
  /** In place of `ShiroModule.forRoot(options)`. */
  shiro?: any;
  trustProxy?: boolean;
  /** Runs where main.ts would, before the application starts. */
  configure?: (app: any) => unknown;
}

/** Starts a real application with AuthController, and closes it when the test ends. */
export async function startApp(
  platform: PlatformName,
  { options, shiro, trustProxy, configure, ...metadata }: AppSetup = {},
) {
  const realm = new TableRealm();
  const logger = recordingLogger();

  @Module({
    ...metadata,
    imports: [shiro ?? ShiroModule.forRoot({ realms: [realm], logger, ...options }), ...(metadata.imports ?? [])],
    controllers: [AuthController, ...(metadata.controllers ?? [])],
  })
  class AppModule {}

  const adapter = platform === 'express' ? new ExpressAdapter() : new FastifyAdapter({ trustProxy });
  const app: any = await NestFactory.create(AppModule, adapter, {
    logger: false,
    abortOnError: false,
    forceCloseConnections: true,
  });
  onTestFinished(() => app.close());
  if (trustProxy && platform === 'express') app.set('trust proxy', true);
  await configure?.(app);
  await app.listen(0, '127.0.0.1');
  const { port } = app.getHttpServer().address();

  const visitor = () => new Visitor(port);
  const login = async (username: string, { rememberMe = false, as = visitor() } = {}) => {
    expect((await as.post('/auth/login', { username, password: PASSWORD, rememberMe })).status).toBe(200);
    return as;
  };
  return { app, port, realm, logger, visitor, login, manager: app.get(SecurityManager) as SecurityManager };
}

export type TestApp = Awaited<ReturnType<typeof startApp>>;

/** Runs one suite on Express and on Fastify. */
export function describeOnPlatforms(
  title: string,
  suite: (start: (setup?: AppSetup) => Promise<TestApp>, platform: PlatformName) => void,
) {
  describe.each(['express', 'fastify'] as const)(`${title} on %s`, (platform) =>
    suite((setup) => startApp(platform, setup), platform),
  );
}
