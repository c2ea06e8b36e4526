export { InvalidPermissionError } from './invalid-permission.error';
export type { Permission, PermissionResolver } from './permission';
export { PermissionSet } from './permission-set';
export type { PermittedValues } from './permitted-values';
export type { Condition } from './rules/condition';
export type { Rule, When } from './rules/rule';
export { WildcardPermission } from './wildcard-permission';
