import { createParamDecorator, type ExecutionContext } from '@nestjs/common';
import { ConfigurationError } from '../../errors/system.errors';
import { findCurrentCaller } from '../../subject/current-caller';
import type { Awaitable } from '../../support/types';

/** A provider that finds the record for `@RequiresPermissions(…, { record })`. */
export interface RecordLoader<T extends object = object> {
  /**
   * `params` are the route's parameters, a GraphQL field's arguments or a message's data. No pipe has seen them. For a
   * record that does not exist, give nothing.
   */
  load(params: Readonly<Record<string, unknown>>, context: ExecutionContext): Awaitable<T | null | undefined>;
}

export const RECORD_ARGUMENT = 'shiro:record-argument';

const records = new WeakMap<object, unknown>();

/** One caller makes one call of a handler, but for the fields of a GraphQL operation. */
function keyOfCall(context: ExecutionContext): object {
  const key = context.getType<string>() === 'graphql' ? context.getArgByIndex<object>(3) : findCurrentCaller();
  return key ?? context;
}

export function keepRecord(context: ExecutionContext, record: unknown): void {
  records.set(keyOfCall(context), record);
}

const recordParameter = createParamDecorator((_: unknown, context: ExecutionContext) => {
  const record = records.get(keyOfCall(context));
  if (record) return record;
  throw new ConfigurationError(
    `No guard has loaded the record for ${context.getHandler().name}. For a field resolver, give GraphQLModule fieldResolverEnhancers: ['guards'].`,
  );
});

/** The record that `@RequiresPermissions(…, { record })` has loaded and checked. */
export function LoadedRecord(): ParameterDecorator {
  return (target, method, index) => {
    recordParameter()(target, method, index);
    const marked = (Reflect.getOwnMetadata(RECORD_ARGUMENT, target.constructor, method!) ?? []) as number[];
    Reflect.defineMetadata(RECORD_ARGUMENT, [...marked, index], target.constructor, method!);
  };
}
