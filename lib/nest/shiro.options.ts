import type { FactoryProvider, ModuleMetadata, Provider, Type } from '@nestjs/common';
import { aBoolean, aFunction, aList, mustBe, type OptionCheck, shape } from '../errors/option-checks';
import { ConfigurationError } from '../errors/system.errors';
import type { AnyRealm } from '../realm/realm';
import { checkRealmList, SECURITY_CHECKS, type SecurityOptions } from '../subject/security-options';
import type { Awaitable } from '../support/types';
import type { UrlFilter } from '../web/url-filter';
import { type CaptchaVerifier, WEB_CHECKS, type WebOptions } from '../web/web-options';
import type { ConnectMiddleware } from './platform/platform';
import { checkTransports, type TransportOptions } from './transports/transport-options';

/** A class, which Nest builds, or an instance. */
export type Provided<T> = T | Type<T>;

export interface ShiroModuleOptions
  extends
    Omit<SecurityOptions, 'realms' | 'session' | 'rememberMe' | 'tenants'>,
    WebOptions<Provided<UrlFilter>, Provided<CaptchaVerifier>> {
  realms: readonly Provided<AnyRealm>[];
  /** Modules whose providers the realms, filters and captcha verifier need. */
  imports?: ModuleMetadata['imports'];
  /** Middleware that runs ahead of security, and so sees logins, denials and preflights: a logger, or `cors()`. */
  before?: ConnectMiddleware | readonly ConnectMiddleware[];
  /** `true`: every handler without `@Public()` or a `@Requires…` needs a login. */
  requireAuthentication?: boolean;
  /** Hooks that find a token in a microservice's message or a WebSocket's handshake. */
  transports?: TransportOptions;
}

export interface ShiroOptionsFactory {
  createShiroOptions(): Awaitable<Omit<ShiroModuleOptions, 'imports'>>;
}

export interface ShiroModuleAsyncOptions {
  /** Modules whose providers the factory, the realms and the filters need. */
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  /** Providers of the module, such as a realm's class: they get lifecycle hooks, and a test can override them. */
  extraProviders?: Provider[];
  useFactory?: (...dependencies: never[]) => Awaitable<Omit<ShiroModuleOptions, 'imports'>>;
  useClass?: Type<ShiroOptionsFactory>;
  useExisting?: Type<ShiroOptionsFactory>;
}

const MODULE_CHECKS = {
  ...SECURITY_CHECKS,
  ...WEB_CHECKS,
  imports: aList,
  before: mustBe('a middleware such as cors(), or an array of them', (value) =>
    [value].flat().every((item) => typeof item === 'function'),
  ),
  requireAuthentication: aBoolean,
  transports: checkTransports,
} satisfies Record<keyof ShiroModuleOptions, OptionCheck>;

export function checkModuleOptions(options: ShiroModuleOptions): void {
  shape(MODULE_CHECKS)(options, '');
  checkRealmList(options.realms, 'realms');
  if (options.tenants) aFunction(options.tenants.resolve, 'tenants.resolve');
  const afterFailures = options.formLogin?.captcha?.afterFailures ?? 0;
  if (afterFailures > 0 && options.throttle === false) {
    throw new ConfigurationError(
      'formLogin.captcha.afterFailures needs the throttle to count failures. Remove throttle: false.',
    );
  }
}

export function checkAsyncOptions(options: ShiroModuleAsyncOptions): void {
  shape({
    imports: aList,
    inject: aList,
    extraProviders: aList,
    useFactory: aFunction,
    useClass: aFunction,
    useExisting: aFunction,
  })(options, '');
  if ([options.useFactory, options.useClass, options.useExisting].filter(Boolean).length !== 1) {
    throw new ConfigurationError('forRootAsync() takes exactly one of useFactory, useClass and useExisting.');
  }
}

/** The classes among the options. */
export function providedClasses({ realms, filters = {}, formLogin }: ShiroModuleOptions): Type[] {
  const provided = [...realms, ...Object.values(filters), formLogin?.captcha?.verifier];
  return [...new Set(provided.filter((item) => typeof item === 'function'))];
}
