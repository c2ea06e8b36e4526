import { type ExecutionContext, HttpException, type Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { isRecord } from '../../errors/option-checks';
import { ConfigurationError } from '../../errors/system.errors';
import type { AccessPolicy } from '../access/access-policy';
import type { RecordLoader } from '../access/loaded-record';
import type { Params } from '../access/permission-check';

/** The provider of a policy's loader: that of the handler's own module, or else any. Throws if there is none. */
export function findLoader(modules: ModulesContainer, policy: AccessPolicy): () => RecordLoader {
  const { type, label } = policy;
  const loader = policy.recordLoader!;
  const providing = [...modules.values()].filter(({ providers }) => providers.has(loader));
  const home = providing.find(
    ({ controllers, providers }) => controllers.has(type as Type) || providers.has(type as Type),
  );
  const wrapper = (home ?? providing[0])?.providers.get(loader);
  if (!wrapper)
    throw new ConfigurationError(`${label} loads its record with ${loader.name}. Add that to a module's providers.`);
  if (!home && providing.length > 1) {
    throw new ConfigurationError(
      `Several modules provide ${loader.name}, which ${label} needs. Provide it once, or beside ${type.name}.`,
    );
  }
  if (wrapper.isTransient || !wrapper.isDependencyTreeStatic()) {
    throw new ConfigurationError(
      `${loader.name} loads records for all requests, so it and what it injects have to be singletons.`,
    );
  }
  return () => wrapper.instance as RecordLoader;
}

/** A loader's "not found" becomes no record, since a 404 beside a 403 would tell which records exist. */
export async function loadRecord(loader: RecordLoader, context: ExecutionContext, params?: Params): Promise<unknown> {
  try {
    const given = params ?? context.getArgByIndex<unknown>(context.getType() === 'rpc' ? 0 : 1);
    return await loader.load(isRecord(given) ? given : {}, context);
  } catch (error) {
    if (isNotFound(error)) return undefined;
    throw error;
  }
}

/** Nest's, TypeORM's and Prisma's. TypeORM's is also known by its members, since a minifier changes its name. */
function isNotFound(error: unknown): boolean {
  if (error instanceof HttpException) return error.getStatus() === 404;
  if (!isRecord(error)) return false;
  return (
    error.name === 'EntityNotFoundError' || ('entityClass' in error && 'criteria' in error) || error.code === 'P2025'
  );
}
