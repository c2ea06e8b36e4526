import { RequestMethod } from '@nestjs/common';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { RoutePathFactory } from '@nestjs/core/router/route-path-factory.js';
import { type ClassLike, handlerKindOf, methodsOf } from '../access/class-members';

export interface HttpRoute {
  method: string;
  /** As served: with the global prefix and the URI version. */
  path: string;
  pathWithoutPrefix: string;
  type: ClassLike;
  name: string;
}

/** Only Nest reads it, and it may also be a symbol. */
type Version = string | string[];

const metadata = <T>(key: string, target: object): T | undefined => Reflect.getMetadata(key, target) as T | undefined;
const pathsOf = (target: object): string[] => [metadata<string | string[]>('path', target) ?? '/'].flat();

/** The routes of all controllers, with their paths put together by Nest's own factory. */
export function httpRoutes(modules: ModulesContainer, config: ApplicationConfig): HttpRoute[] {
  const factory = new RoutePathFactory(config);
  const versioningOptions = config.getVersioning();
  const routes: HttpRoute[] = [];
  for (const module of modules.values()) {
    const modulePath =
      metadata<string>(`__module_path__${modules.applicationId}`, module.metatype) ??
      metadata<string>('__module_path__', module.metatype);
    for (const { metatype: type } of module.controllers.values()) {
      if (!type) continue;
      const controllerVersion =
        versioningOptions &&
        (metadata<Version>('__version__', type) ?? (versioningOptions.defaultVersion as Version | undefined));
      for (const [name, handler] of methodsOf(type)) {
        if (handlerKindOf(handler) !== 'http') continue;
        const method = metadata<RequestMethod>('method', handler) ?? RequestMethod.GET;
        const methodVersion = metadata<Version>('__version__', handler);
        for (const ctrlPath of pathsOf(type)) {
          for (const methodPath of pathsOf(handler)) {
            const parts = { modulePath, ctrlPath, methodPath, controllerVersion, methodVersion, versioningOptions };
            const bare = factory.create(parts, method);
            factory.create({ ...parts, globalPrefix: config.getGlobalPrefix() }, method).forEach((path, index) => {
              routes.push({ method: RequestMethod[method], path, pathWithoutPrefix: bare[index] ?? path, type, name });
            });
          }
        }
      }
    }
  }
  return routes;
}
