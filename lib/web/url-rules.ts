import { isRecord } from '../errors/option-checks';
import { ConfigurationError } from '../errors/system.errors';
import { quote } from '../support/logger';
import type { FilterChain } from '../support/types';
import { type FilterCall, parseChain } from './chain-parser';
import { PathIndex } from './path-index';
import { PathPattern } from './path-pattern';
import type { UrlFilter } from './url-filter';

export interface RuleStep extends FilterCall {
  filter: UrlFilter;
  /** `false` for an application's own filter, also under a built-in's name. */
  builtIn: boolean;
}

export interface UrlRule {
  pattern: PathPattern;
  chain: string;
  steps: RuleStep[];
}

export type FilterRegistry = ReadonlyMap<string, Pick<RuleStep, 'filter' | 'builtIn'>>;

/** `line`: where the rule stands in an INI file. */
type RulePair = [pattern: string, chain: string] & { line?: number };

const MAX_RULES = 10_000;
/** Looking for hidden rules compares every pair. */
const MAX_RULES_COMPARED = 2000;

/** A checked, immutable set of rules. */
export class UrlRules {
  readonly all: readonly UrlRule[];
  private readonly index: PathIndex<UrlRule>;

  constructor(definition: FilterChain, filters: FilterRegistry) {
    this.all = pairsOf(definition).map((pair) => compile(pair, filters));
    this.index = new PathIndex(this.all.map((rule) => ({ pattern: rule.pattern, value: rule })));
  }

  firstMatch(segments: readonly string[]): UrlRule | undefined {
    return this.index.firstMatch(segments);
  }

  /** Rules that are valid, and probably not what was meant. */
  warnings(): string[] {
    const hidden = this.all.slice(0, MAX_RULES_COMPARED).flatMap(({ pattern }, position) => {
      const earlier = this.all.find((other, index) => index < position && other.pattern.covers(pattern));
      return earlier
        ? `The URL rule ${quote(pattern.text)} never applies, since the earlier ${quote(earlier.pattern.text)} hides it. Move it up.`
        : [];
    });
    const split = this.all.flatMap(({ pattern, steps }) =>
      steps
        .filter(
          ({ name, args, unwrapped }) => unwrapped && /perms$/i.test(name) && args.some((arg) => !arg.includes(':')),
        )
        .map(
          ({ name, args }) =>
            `In the URL rule ${quote(pattern.text)}, ${name} is read as in Shiro, as the separate permissions ${args.map(quote).join(', ')}. To keep them as one, put a comma after the closing quote.`,
        ),
    );
    return [...hidden, ...split];
  }
}

function pairsOf(definition: unknown): RulePair[] {
  const isIterable = typeof definition === 'object' && definition !== null && Symbol.iterator in definition;
  const pairs: unknown[] = isIterable
    ? [...(definition as Iterable<unknown>)]
    : isRecord(definition)
      ? Object.entries(definition)
      : [];
  if (pairs.length === 0 || pairs.length > MAX_RULES) {
    throw new ConfigurationError(
      `The option filterChain must give 1 to ${MAX_RULES} rules, such as { '/login': 'anon', '/**': 'authc' }.`,
    );
  }
  return pairs.map((pair, index) => {
    if (Array.isArray(pair) && typeof pair[0] === 'string' && typeof pair[1] === 'string') return pair as RulePair;
    throw new ConfigurationError(`Rule ${index + 1} of filterChain must be a pattern and its filters, both strings.`);
  });
}

function compile(pair: RulePair, filters: FilterRegistry): UrlRule {
  const [pattern, chain] = pair;
  try {
    // Paths are matched decoded and without their query, so such a rule would guard nothing.
    if (/%[\da-f]{2}/i.test(pattern)) throw new Error('write the pattern decoded, without percent-encoding');
    if (/\/:|\/\{[^/]*\}/.test(pattern)) throw new Error('patterns have no named parameters; use * for one segment');
    if (pattern !== pattern.trim()) throw new Error('the pattern starts or ends with white space');
    const steps = parseChain(chain).map((call) => {
      const known = filters.get(call.name);
      if (!known) {
        throw new Error(
          `there is no filter ${quote(call.name)}; add it to the option filters, or use one of ${[...filters.keys()].join(', ')}`,
        );
      }
      known.filter.checkArguments?.(call.args);
      return { ...call, ...known };
    });
    return { pattern: new PathPattern(pattern), chain, steps };
  } catch (error) {
    const cause = error instanceof Error ? error.message : String(error);
    const origin = pair.line === undefined ? '' : ` in line ${pair.line} of the INI file`;
    throw new ConfigurationError(
      `The filterChain rule ${quote(pattern)} = ${quote(chain)}${origin} is wrong: ${cause}`,
    );
  }
}
