export { InvalidPermissionError } from './invalid-permission.error';
export type { Permission, PermissionResolver } from './permission';
export { PermissionSet, type PermissionSetOptions } from './permission-set';
/** @internal */
export { PermissionTemplate } from './permission-template';
export type { PermittedValues } from './permitted-values';
export { WildcardPermission } from './wildcard-permission';
