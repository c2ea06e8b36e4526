// Compiled, never run: each @ts-expect-error line has to be an error, and no other line may be.
import {
  RequiresPermissions,
  RequiresRoles,
  type SecurityManager,
  type ShiroModuleOptions,
  type Subject,
} from 'nestjs-shiro';
import { testSubject } from 'nestjs-shiro/testing';

declare module 'nestjs-shiro' {
  interface ShiroTypes {
    principal: { id: number; name?: string };
    role: 'admin' | 'clerk';
    permission: 'order:create' | `order:${'read' | 'update'}:${string}`;
  }
}

export function typed(subject: Subject, manager: SecurityManager, id: number): unknown[] {
  const name: string | undefined = subject.getPrincipal()?.name;
  const answer: boolean = subject.isPermitted(`order:read:${id}`);
  const hierarchy: ShiroModuleOptions['roleHierarchy'] = { admin: ['clerk'] };
  return [
    name,
    answer,
    hierarchy,
    RequiresRoles(['admin', 'clerk']),
    RequiresPermissions('order:update:{id}'),
    subject.permittedValues('order:read:?'),
    manager.on('login', (event) => event.principal.id.toFixed()),
    // @ts-expect-error a misspelt role
    RequiresRoles('amdin'),
    // @ts-expect-error a misspelt permission
    RequiresPermissions(['order:create', 'order:raed:{id}']),
    // @ts-expect-error a misspelt role
    subject.hasAnyRole(['admin', 'clerc']),
    // @ts-expect-error a misspelt permission
    subject.checkPermission('orders:create'),
    // @ts-expect-error not a property of the principal
    subject.getPrincipal()?.email,
    // @ts-expect-error not a principal of this application
    subject.runAs('ann'),
    // @ts-expect-error a misspelt role
    testSubject({ principal: { id: 1 }, roles: ['root'] }),
    // @ts-expect-error no such event
    manager.on('signIn', () => {}),
  ];
}
