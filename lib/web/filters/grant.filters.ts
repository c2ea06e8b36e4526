import type { PermissionResolver } from '../../permission';
import { PermissionTemplate } from '../../permission/permission-template';
import { checkPermissions, checkRoles } from '../../subject/denial';
import { Subject } from '../../subject/subject';
import type { UrlFilter } from '../url-filter';
import { needsSome } from './filter-arguments';

const REST_ACTIONS = new Map(
  Object.entries({
    GET: 'read',
    HEAD: 'read',
    OPTIONS: 'read',
    TRACE: 'read',
    POST: 'create',
    MKCOL: 'create',
    PUT: 'update',
    PATCH: 'update',
  }),
);

/** The permissions that `rest[…]` asks of a request. Any other method is its own action: DELETE is `delete`. */
export function restPermissions(resources: readonly string[], method: string): string[] {
  const action = REST_ACTIONS.get(method) ?? method.toLowerCase();
  return resources.map((resource) => `${resource}${resource.endsWith(':') ? '' : ':'}${action}`);
}

export function rolesFilter(needed: 'all' | 'any'): UrlFilter {
  return {
    checkArguments: (args) => needsSome(args, 'role'),
    isAccessAllowed({ subject, args }) {
      checkRoles(Subject.callerOf(subject), args, needed);
      return true;
    },
  };
}

export function permissionsFilter(
  needed: 'all' | 'any',
  resolver: PermissionResolver | undefined,
  permissionsOf: (args: readonly string[], method: string) => readonly string[] = (args) => args,
): UrlFilter {
  return {
    checkArguments(args) {
      needsSome(args, 'permission');
      for (const permission of permissionsOf(args, 'GET')) {
        if (new PermissionTemplate(permission, resolver).placeholders.length > 0) {
          throw new Error('a URL rule has no route parameters for {…}; use @RequiresPermissions on the handler');
        }
      }
    },
    isAccessAllowed({ subject, args, request }) {
      checkPermissions(Subject.callerOf(subject), permissionsOf(args, request.method), needed);
      return true;
    },
  };
}
