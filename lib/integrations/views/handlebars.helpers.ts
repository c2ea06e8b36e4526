import { ConfigurationError } from '../../errors/system.errors';
import { ShiroView } from './shiro.view';

type Helper = (this: unknown, ...parameters: unknown[]) => string | boolean;

/** What Handlebars passes last. `fn` and `inverse` exist for a block only. */
interface Call {
  name: string;
  hash: Record<string, unknown>;
  data?: { shiro?: unknown; root?: { shiro?: unknown } };
  fn?: (context: unknown) => string;
  inverse?: (context: unknown) => string;
}

const ARITIES = {
  'no argument': (count: number) => count === 0,
  'one argument': (count: number) => count === 1,
  'two arguments': (count: number) => count === 2,
  'at least one argument': (count: number) => count > 0,
};

/** For `registerHelper()` of hbs or Handlebars. They answer for the `shiro` local of the page being rendered. */
export const shiroHelpers: Readonly<Record<keyof ShiroView, Helper>> = Object.freeze({
  guest: condition('no argument', (shiro) => shiro.guest()),
  user: condition('no argument', (shiro) => shiro.user()),
  authenticated: condition('no argument', (shiro) => shiro.authenticated()),
  notAuthenticated: condition('no argument', (shiro) => shiro.notAuthenticated()),
  principal,
  hasRole: condition('one argument', (shiro, [role = '']) => shiro.hasRole(role)),
  lacksRole: condition('one argument', (shiro, [role = '']) => shiro.lacksRole(role)),
  hasAnyRoles: condition('at least one argument', (shiro, roles) => shiro.hasAnyRoles(roles.flat())),
  hasAllRoles: condition('at least one argument', (shiro, roles) => shiro.hasAllRoles(roles.flat())),
  hasPermission: condition('one argument', (shiro, [wanted = ''], values) => shiro.hasPermission(wanted, values)),
  lacksPermission: condition('one argument', (shiro, [wanted = ''], values) => shiro.lacksPermission(wanted, values)),
  hasPermissionOn: condition('two arguments', (shiro, [wanted = '', record]) =>
    shiro.hasPermissionOn(wanted, record as object | undefined),
  ),
  lacksPermissionOn: condition('two arguments', (shiro, [wanted = '', record]) =>
    shiro.lacksPermissionOn(wanted, record as object | undefined),
  ),
  hasAnyPermissions: condition('at least one argument', (shiro, wanted, values) =>
    shiro.hasAnyPermissions(wanted.flat(), values),
  ),
  hasAllPermissions: condition('at least one argument', (shiro, wanted, values) =>
    shiro.hasAllPermissions(wanted.flat(), values),
  ),
});

/** A block with an `else`, or a boolean in a subexpression. */
function condition(
  arity: keyof typeof ARITIES,
  test: (shiro: ShiroView, names: string[], values: Call['hash']) => boolean,
): Helper {
  return function (...parameters) {
    const call = parameters.pop() as Call;
    if (!ARITIES[arity](parameters.length)) throw new ConfigurationError(`The helper ${call.name} takes ${arity}.`);
    const holds = test(viewOf(call), parameters as string[], call.hash);
    return (holds ? call.fn : call.inverse)?.(this) ?? holds;
  };
}

function principal(this: unknown, ...parameters: unknown[]): string {
  const call = parameters.pop() as Call;
  const properties = 'property' in call.hash ? [...parameters, call.hash.property] : parameters;
  if (properties.length > 1) throw new ConfigurationError('The helper principal takes one property at most.');
  const text = viewOf(call).principal(properties.length > 0 ? ((properties[0] ?? '') as string) : undefined);
  // Handlebars does not escape what a block returns, so there the text goes in as the block's `this`.
  return (text === '' ? call.inverse?.(this) : call.fn?.(text)) ?? text;
}

/** Never the current caller: hbs, for one, may render a page from the callback of another request. */
function viewOf({ name, data }: Call): ShiroView {
  const view = [data?.root?.shiro, data?.shiro].find((candidate) => candidate instanceof ShiroView);
  if (view) return view;
  throw new ConfigurationError(
    `The helper ${name} needs the local shiro. Call useShiroViews(app) before adding middleware, or render with { shiro: new ShiroView(subject) }.`,
  );
}
