import { createParamDecorator } from '@nestjs/common';
import { currentCaller } from '../../subject/current-caller';
import { SecurityUtils } from '../../subject/subject';
import { HttpClient } from '../../web/http-client';

const subjectParameter = createParamDecorator(() => SecurityUtils.getSubject());

const principalParameter = createParamDecorator(({ property }: { property?: string }) => {
  const principal = SecurityUtils.getSubject().getPrincipal();
  if (property === undefined) return principal;
  return typeof principal === 'object' ? (principal as Record<string, unknown>)[property] : undefined;
});

const savedUrlParameter = createParamDecorator(() => {
  const { client } = currentCaller();
  return client instanceof HttpClient ? client.savedUrl : undefined;
});

/** The caller's `Subject`. */
export function CurrentSubject(): ParameterDecorator {
  return subjectParameter();
}

/** The caller's principal or one of its properties, or `undefined` for a guest. */
export function CurrentPrincipal(property?: string): ParameterDecorator {
  // In an object, so that the name is not taken for one that Nest fills from the request.
  return principalParameter({ property });
}

/** For your own login handler: the local URL that the browser asked for before it was sent to `loginUrl`, if any. */
export function SavedUrl(): ParameterDecorator {
  return savedUrlParameter();
}
