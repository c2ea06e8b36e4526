import type { Rule } from 'nestjs-shiro';

/** A clerk sees and cancels their own orders. The deny also beats an `order:*` from another of their roles. */
export function clerkRules(username: string): Rule[] {
  return [
    { allow: 'order:read,cancel', when: { owner: username } },
    { deny: 'order:cancel', when: { quantity: { gt: 10 } } },
  ];
}
