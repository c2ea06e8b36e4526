export { shiroHelpers } from './handlebars.helpers';
export { ShiroView } from './shiro.view';
export { useShiroViews } from './use-shiro-views';
