import type { ModulesContainer } from '@nestjs/core';
import type { SecurityCore } from '../../subject/security-core';
import { AccessPolicy } from './access-policy';
import { type ClassLike, methodsOf } from './class-members';
import { secureClass } from './secure-method';

/** The class of every controller and provider. That of a factory's or a value's result is known once it exists. */
export function applicationClasses(modules: ModulesContainer): Set<ClassLike> {
  const classes = new Set<ClassLike>();
  for (const module of modules.values()) {
    for (const wrapper of [...module.controllers.values(), ...module.providers.values()]) {
      const instance: unknown = wrapper.instance;
      const made: unknown = typeof instance === 'object' && instance ? Object.getPrototypeOf(instance) : undefined;
      const type: unknown =
        wrapper.metatype && !wrapper.inject ? wrapper.metatype : (made as object | undefined)?.constructor;
      if (typeof type === 'function' && type.prototype) classes.add(type);
    }
  }
  return classes;
}

/** The policies of the methods that have a decorator of their own or from their class. */
export function policiesOf(type: ClassLike): AccessPolicy[] {
  return [...methodsOf(type).keys()]
    .map((name) => new AccessPolicy(type, name))
    .filter(({ requirements }) => requirements.length > 0);
}

/** Extends decorators to undecorated subclasses and overrides, and stops the boot at one that cannot work. */
export function secureApplication(modules: ModulesContainer, { resolver }: SecurityCore): void {
  for (const type of applicationClasses(modules)) {
    secureClass(type);
    for (const policy of policiesOf(type)) policy.validate(resolver);
  }
}
