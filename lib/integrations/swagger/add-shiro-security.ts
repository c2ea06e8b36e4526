import type { INestApplicationContext } from '@nestjs/common';
import type { OpenAPIObject } from '@nestjs/swagger';
import type { Requirement } from '../../nest/access/requirement';
import { RouteAudit, type RouteAnalysis } from '../../nest/audit/route-audit';
import { requirementsOfRule } from '../../nest/audit/route-rules';
import { ShiroRuntime } from '../../nest/shiro.runtime';
import type { WebSettings } from '../../web/web-settings';
import { ERROR_SCHEMA, ERROR_SCHEMA_NAME, schemesOf, securitySchemes } from './components';

type Operation = NonNullable<OpenAPIObject['paths'][string]['get']>;

const METHODS = ['get', 'put', 'post', 'delete', 'options', 'head', 'patch', 'trace'] as const;

/**
 * Gives a copy of `document` with the security schemes, the 401 and 403 answers, and the roles and permissions that
 * decorators and URL rules ask of each operation. What the document already says stays. With a `filterChain` loader,
 * call it after `app.init()`, or in the factory that `SwaggerModule.setup` takes.
 */
export function addShiroSecurity(app: INestApplicationContext, document: OpenAPIObject): OpenAPIObject {
  const { settings } = app.get(ShiroRuntime).web;
  const routes = app.get(RouteAudit).analyse();
  const result = JSON.parse(JSON.stringify(document)) as OpenAPIObject;
  const used = new Set<string>();

  for (const [path, item] of Object.entries(result.paths)) {
    // The document lacks the global prefix when it was made with ignoreGlobalPrefix.
    const served = routes.filter((route) => shapeOf(route.path) === shapeOf(path));
    const candidates =
      served.length > 0 ? served : routes.filter((route) => shapeOf(route.pathWithoutPrefix) === shapeOf(path));
    for (const method of METHODS) {
      const operation = item[method];
      const route = candidates.find(
        (candidate) => candidate.method === method.toUpperCase() || candidate.method === 'ALL',
      );
      if (operation && route) describe(operation, { ...route, method: method.toUpperCase() }, settings, used);
    }
  }

  const { components = {} } = result;
  result.components = {
    ...components,
    securitySchemes: { ...securitySchemes(settings, used), ...components.securitySchemes },
    schemas: settings.options.errors?.format
      ? components.schemas
      : { [ERROR_SCHEMA_NAME]: ERROR_SCHEMA, ...components.schemas },
  };
  return result;
}

/** `/orders/:id` and `/orders/{id}` have one shape. */
function shapeOf(path: string): string {
  return path
    .replace(/\{\/[:*]\w+\}/g, '/{}')
    .replace(/\{[:*]?\w*\}|[:*]\w+|\*/g, '{}')
    .replace(/\/$/, '');
}

function describe(operation: Operation, route: RouteAnalysis, settings: WebSettings, used: Set<string>): void {
  // Of several rules the last is the general one. The others single out a parameter's value.
  const rule = route.rules.at(-1);
  const requirements = [
    ...(rule ? requirementsOfRule(rule, route.method, route.path, settings) : []),
    ...route.required,
  ];
  const needsUser = requirements.some(({ kind }) => kind !== 'guest');
  const mayForbid =
    requirements.some(({ kind }) => kind !== 'authentication' && kind !== 'user') ||
    (!route.open && !needsUser) ||
    rule?.steps.some(({ name }) => name === 'ip' || name === 'noAccess');

  const content = settings.options.errors?.format
    ? undefined
    : { 'application/json': { schema: { $ref: `#/components/schemas/${ERROR_SCHEMA_NAME}` } } };
  if (needsUser) {
    const schemes = schemesOf(rule, settings);
    for (const name of schemes) used.add(name);
    operation.security ??= schemes.map((name) => ({ [name]: [] }));
    operation.responses['401'] ??= { description: 'The caller has to log in.', content };
  }
  if (mayForbid) operation.responses['403'] ??= { description: 'The caller is not allowed to do this.', content };

  const grants = requirements.filter((requirement) => 'values' in requirement);
  if (grants.length === 0) return;
  Object.assign(operation, {
    'x-shiro-requires': grants.map(({ kind, values, needed }) => ({ [kind]: values, needed })),
  });
  operation.description = [operation.description, ...grants.map(sentence)].filter(Boolean).join('\n\n');
}

function sentence({ kind, values, needed }: Extract<Requirement, { values: unknown }>): string {
  // The description is Markdown, and rules may come from a table that users edit.
  const names = values.map((value) => `\`${value.replace(/[`\r\n]/g, ' ')}\``);
  return `Needs the ${kind === 'roles' ? 'role' : 'permission'} ${names.join(needed === 'all' ? ' and ' : ' or ')}.`;
}
