import type { ExecutionContext } from '@nestjs/common';
import { ConfigurationError } from '../../errors/system.errors';
import type { Caller } from '../../login/caller';
import { findCurrentCaller } from '../../subject/current-caller';
import { isClientOf } from '../../web/http-client';
import type { AccessPolicy } from '../access/access-policy';
import type { Params } from '../access/permission-check';
import { lostSubject } from '../lost-subject';
import { findMessageCaller } from '../transports/message-caller';

// What the guards need to know of each transport.

/** Who is calling a handler, and with which route parameters. No caller only where `mayHaveNone`. */
export function callOf(
  context: ExecutionContext,
  policy: AccessPolicy,
  mayHaveNone: boolean,
): { caller: Caller; params?: Params } | undefined {
  const caller = callerOf(context);
  if (!caller && mayHaveNone) return undefined;
  if (context.getType() === 'http') {
    const request = context.getArgByIndex<{ params?: Params }>(0);
    if (!caller || !isClientOf(caller.client, request)) throw lostSubject(policy.label);
    const params = request.params ?? {};
    caller.client.route = { type: policy.type, method: String(policy.method), params };
    return { caller, params };
  }
  if (caller) return { caller };
  throw new ConfigurationError(
    `${policy.label} has no subject, since its caller came by a way that nestjs-shiro does not know. Use HTTP, a gateway, a microservice or a GraphQL driver's own socket, or call it in subject.execute().`,
  );
}

export function callerOf(context: ExecutionContext): Caller | undefined {
  return isMessage(context) ? findMessageCaller(context.getArgs()) : findCurrentCaller();
}

export function isMessage(context: ExecutionContext): boolean {
  return context.getType() === 'ws' || context.getType() === 'rpc';
}

interface ResolveInfo {
  path?: { prev?: unknown };
  parentType?: unknown;
  schema?: Record<'getQueryType' | 'getMutationType' | 'getSubscriptionType', () => unknown>;
}

/** A field may lead back to a root type, as a mutation's `query` does. What lies below that is a query again. */
export function isNestedField(context: ExecutionContext): boolean {
  if (context.getType<string>() !== 'graphql') return false;
  const { path, parentType, schema } = context.getArgByIndex<ResolveInfo | undefined>(3) ?? {};
  if (path?.prev === undefined) return false;
  return (
    !schema || ![schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()].includes(parentType)
  );
}
