import type { ModulesContainer } from '@nestjs/core';
import type { SecurityCore } from '../../login/security-core';
import { detachClientProxies } from '../client-proxies';
import { findLoader } from '../guard/record-loaders';
import { AccessPolicy } from './access-policy';
import { type ClassLike, classOf, methodsOf } from './class-members';
import { RECORD_ARGUMENT } from './loaded-record';
import { secureClass, secureInstance } from './secure-class';

/** The class of every controller and provider. That of a factory's or a value's result is known once it exists. */
export function applicationClasses(modules: ModulesContainer): Set<ClassLike> {
  const classes = new Set<ClassLike>();
  for (const wrapper of wrappersOf(modules)) {
    const type = wrapper.metatype && !wrapper.inject ? wrapper.metatype : classOf(wrapper.instance);
    if (type?.prototype) classes.add(type);
  }
  return classes;
}

/** The policies of the methods that have a decorator of their own or from their class. */
export function policiesOf(type: ClassLike): AccessPolicy[] {
  return [...methodsOf(type).keys()]
    .map((name) => new AccessPolicy(type, name))
    .filter(
      ({ requirements, method }) => requirements.length > 0 || Reflect.hasMetadata(RECORD_ARGUMENT, type, method),
    );
}

/** Extends decorators to undecorated subclasses and overrides, and stops the boot at one that cannot work. */
export function secureApplication(modules: ModulesContainer, { resolver }: SecurityCore): void {
  for (const type of applicationClasses(modules)) {
    secureClass(type);
    for (const policy of policiesOf(type)) {
      policy.validate(resolver);
      if (policy.recordLoader) findLoader(modules, policy);
    }
  }
  for (const { instance } of wrappersOf(modules)) {
    secureInstance(instance);
    detachClientProxies(instance);
  }
}

function wrappersOf(modules: ModulesContainer): { metatype: ClassLike | null; inject?: unknown; instance: unknown }[] {
  return [...modules.values()].flatMap(({ controllers, providers }) => [
    ...controllers.values(),
    ...providers.values(),
  ]);
}
