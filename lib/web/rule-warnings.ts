import { quote } from '../support/logger';
import type { UrlRule } from './url-rules';

/** Looking for hidden rules compares every pair. */
const MAX_RULES_COMPARED = 2000;

/** What is valid in the rule at `position`, and probably not what was meant. */
export function warningsAbout(rules: readonly UrlRule[], position: number): string[] {
  const { pattern, steps } = rules[position]!;
  const warnings = steps
    .filter(({ name, args, unwrapped }) => unwrapped && /perms$/i.test(name) && args.some((arg) => !arg.includes(':')))
    .map(
      ({ name, args }) =>
        `In the URL rule ${quote(pattern.text)}, ${name} is read as in Shiro, as the separate permissions ${args.map(quote).join(', ')}. To keep them as one, put a comma after the closing quote.`,
    );
  const earlier = position < MAX_RULES_COMPARED && rules.slice(0, position).find((it) => it.pattern.covers(pattern));
  if (!earlier) return warnings;
  return [
    `The URL rule ${quote(pattern.text)} never applies, since the earlier ${quote(earlier.pattern.text)} hides it. Move it up.`,
    ...warnings,
  ];
}
